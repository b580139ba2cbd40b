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
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// recipe has digests of a project's files. One that cannot be read counts as empty.
type recipe struct {
	// top is of the manifest and its lock. An earlier release noted only that.
	top store.Digest
	// whole adds the Dockerfile or dev container that it builds on.
	whole store.Digest
}

func recipeOf(folder, file string) (r recipe) {
	root, err := os.OpenRoot(folder)
	if err != nil {
		return r
	}
	defer root.Close()

	project, hasher := &Project{Root: root, File: file}, store.NewHasher()
	add := func(names ...string) store.Digest {
		for _, name := range names {
			content, _ := project.read(name, lockfile.MaxSize)
			hasher.Write(bytes.ReplaceAll(content, []byte("\r\n"), []byte("\n")))
		}
		return store.Digest(hasher.Sum(nil))
	}
	r.top = add(file, lockfile.FileName)
	r.whole = add(project.sources()...)
	return r
}

// sources lists the recipe that is the manifest's base, and the files that a dev container builds from.
func (p *Project) sources() (names []string) {
	last := p.File
	if !devcontainer.IsRecipe(last) {
		raw, _ := p.read(last, manifest.MaxSize)
		parsed, err := manifest.Parse(last, raw)
		if err != nil || parsed.Base.Kind != baseimage.Recipe {
			return nil
		}
		last = parsed.Base.Location
		names = []string{last}
	}

	if devcontainer.IsConfiguration(last) {
		raw, _ := p.read(last, textfile.MaxSize)
		text, _ := textfile.Decode(raw)
		names = append(names, devcontainer.SourcesOf(last, text)...)
	}
	return names
}

// noteBuild ties the name to the project's folder, and to its files as they are now.
func (r *buildRequest) noteBuild() error {
	project := &history.Project{
		Folder: []byte(r.folder), Identity: identityOf(r.folder), File: r.project.File, Since: time.Now().UTC(),
	}
	return r.Catalog.NoteBuild(r.name, project, recipeOf(r.folder, r.project.File).whole)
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

	switch now := recipeOf(folder, file); {
	case current.Recipe.IsZero():
		// It was not built here, so all that can be known is that the files change from now on.
		_ = b.Catalog.NoteBuild(record.Name, nil, now.whole)
	case current.Recipe != now.whole && current.Recipe != now.top:
		what := "its lock"
		if now.whole != now.top {
			what = "a file that it builds from"
		}
		advice = fmt.Sprintf("%s or %s has changed, and %s has not; run `karapacectl build`", file, what, record.Name)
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
