package builder

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// recipeOf is a digest of a project's manifest and its lock. A file that cannot be read counts as empty.
func recipeOf(folder, file string) store.Digest {
	hasher := store.NewHasher()
	if root, err := os.OpenRoot(folder); err == nil {
		defer root.Close()
		for _, name := range []string{file, lockfile.FileName} {
			content, _ := (&Project{Root: root}).read(name, lockfile.MaxSize)
			hasher.Write(bytes.ReplaceAll(content, []byte("\r\n"), []byte("\n")))
		}
	}
	return store.Digest(hasher.Sum(nil))
}

// noteBuild ties the name to the project's folder, and to its files as they are now.
func (r *buildRequest) noteBuild() error {
	project := &history.Project{
		Folder: []byte(r.folder), Identity: identityOf(r.folder), File: r.project.File, Since: time.Now().UTC(),
	}
	return r.Catalog.NoteBuild(r.name, project, recipeOf(r.folder, r.project.File))
}

// Outdated returns a line of advice if the caller is in an environment's project,
// whose files have changed while the environment has not, as after a change of branch.
func (b *Builder) Outdated(cwd *os.File, query string) (advice string, err error) {
	folder, err := b.projectPath(cwd)
	if err != nil {
		return "", err
	}
	record, err := b.Catalog.Read(store.Name(query))
	if err != nil {
		return "", err
	}
	_ = cwd.Close() // It was only looked at.

	folder, file := projectAbove(folder, record)
	current, inUse := record.Current()
	if folder == "" || !inUse {
		return "", nil
	}

	switch recipe := recipeOf(folder, file); {
	case current.Recipe.IsZero():
		// It was not built here, so all that can be known is that the files change from now on.
		_ = b.Catalog.NoteBuild(record.Name, nil, recipe)
	case current.Recipe != recipe:
		advice = fmt.Sprintf("%s or its lock has changed, and %s has not; run `karapacectl build`", file, record.Name)
		if _, _, follows := record.Follows(); follows {
			advice += fmt.Sprintf(", or `karapacectl update %s` for the team's version", record.Name)
		}
	}
	return printable.String(advice), nil
}

// projectAbove returns the folder of a name's project and its manifest's name, if folder is that or lies below it.
// The project of a name that was only pulled is a folder of that name.
func projectAbove(folder string, record history.Record) (found, file string) {
	for ; folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
		if record.Project != nil && nameOfProject([]history.Record{record}, folder) != "" {
			return folder, cmp.Or(record.Project.File, manifest.FileName)
		}
		if name, _ := DefaultName(folder); record.Project == nil && name == record.Name && hasManifest(folder) {
			return folder, manifest.FileName
		}
	}
	return "", ""
}
