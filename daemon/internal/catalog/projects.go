package catalog

import (
	"bytes"
	"cmp"
	"os"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
)

// NoteBuild records that a name, as it is now, agrees with a project's files. project may be nil, to leave that as it is.
func (c *Catalog) NoteBuild(name store.Name, project *history.Project, recipe store.Digest) error {
	return c.amend(name, func(record *history.Record) {
		if before := record.Project; before != nil && project != nil && isSameFolder(*before, *project) {
			project.Since = before.Since
		}
		record.Project = cmp.Or(project, record.Project)
		record.Versions[len(record.Versions)-1].Recipe = recipe
	})
}

func isSameFolder(a, b history.Project) bool {
	return bytes.Equal(a.Folder, b.Folder) || a.Identity != "" && a.Identity == b.Identity
}

// formerProjects is where release 0.2.0 noted a name's project: a file with an id and a folder, on two lines.
const formerProjects = "build/projects"

// builtFrom is one such file.
type builtFrom struct {
	id store.EnvID
	history.Project
}

// formerProject finds the file of a record's name, or of one that it had before a rename.
func (r *reader) formerProject(record history.Record) *history.Project {
	if r.projects == nil {
		r.projects = r.catalog.readFormerProjects()
	}
	if own, found := r.projects[record.Name]; found {
		return &own.Project
	}

	for name, former := range r.projects {
		if _, built := record.Find(former.id); built && len(r.listing.Holders(name)) == 0 {
			return &former.Project
		}
	}
	return nil
}

func (c *Catalog) readFormerProjects() map[store.Name]builtFrom {
	found := map[store.Name]builtFrom{}
	entries, _ := os.ReadDir(c.path(formerProjects)) // Most stores have no such folder.
	for _, entry := range entries {
		content, _ := readLimited(c.path(formerProjects, entry.Name())) // What cannot be read has no id.
		digits, folder, _ := bytes.Cut(content, []byte("\n"))

		id, idErr := store.ParseEnvID(string(digits))
		if info, err := entry.Info(); err == nil && idErr == nil {
			found[store.Name(entry.Name())] = builtFrom{id, history.Project{Folder: folder, Since: info.ModTime()}}
		}
	}
	return found
}
