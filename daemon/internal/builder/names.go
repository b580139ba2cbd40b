package builder

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/store"
)

// This file ties a project's folder to the name of its environment.

// projectPath returns where a caller's folder is, without links.
func (b *Builder) projectPath(folder *os.File) (string, error) {
	if b.System {
		return "", store.Errorf(store.ErrInvalid, "projects are built in your own store, not the system's; "+
			"build without --system, and share the result with `karapacectl save ENV - | karapacectl --system load -`")
	}
	if info, err := folder.Stat(); err != nil || !info.IsDir() {
		return "", store.Errorf(store.ErrInvalid, "the project must be an open folder")
	}
	return os.Readlink(stream.Path(folder))
}

// BuiltFrom finds the environment of the project that a folder is in.
func (b *Builder) BuiltFrom(folder *os.File) (string, error) {
	start, err := b.projectPath(folder)
	if err != nil {
		return "", err
	}
	name, err := b.nearestProject(start)
	if err != nil {
		return "", err
	}
	_ = folder.Close() // It was only looked at.
	return string(name), nil
}

func (b *Builder) nearestProject(start string) (store.Name, error) {
	projects, err := b.projects()
	if err != nil {
		return "", err
	}

	for folder := start; ; folder = filepath.Dir(folder) {
		if name := nameOfProject(projects, folder); name != "" {
			return name, nil
		}
		if hasManifest(folder) {
			return b.unbuiltProject(projects, folder)
		}
		// A Dockerfile in a subfolder often describes something else, so the search goes on above it.
		if len(devcontainer.RecipesIn(folder)) > 0 {
			if name, err := b.unbuiltProject(projects, folder); err == nil {
				return name, nil
			}
		}
		if folder == filepath.Dir(folder) {
			return "", store.Errorf(store.ErrNotFound, "no environment was built from %s or a folder above it; "+
				"name one, as `karapacectl list` shows them", start)
		}
	}
}

// unbuiltProject is for somebody who has pulled a project's environment, or moved its folder.
func (b *Builder) unbuiltProject(projects []history.Record, folder string) (store.Name, error) {
	name, err := DefaultName(folder)
	if err == nil {
		if held, err := b.checkDefaultName(projects, name); held && err == nil {
			return name, nil
		}
	}
	return "", store.Errorf(store.ErrNotFound, "%s has not been built yet; run `karapacectl build` there, or name an environment", folder)
}

func hasManifest(folder string) bool {
	_, err := os.Lstat(filepath.Join(folder, manifest.FileName))
	return err == nil
}

// projects returns the records of the names that were built here, in the order of their first builds.
func (b *Builder) projects() ([]history.Record, error) {
	records, err := b.Catalog.All()
	records = slices.DeleteFunc(records, func(record history.Record) bool { return record.Project == nil })
	slices.SortFunc(records, func(a, b history.Record) int { return a.Project.Since.Compare(b.Project.Since) })
	return records, err
}

// nameOfProject returns the first name that a folder was built as, so that a trial under another changes nothing.
func nameOfProject(projects []history.Record, folder string) store.Name {
	identity := identityOf(folder)
	for _, record := range projects {
		if string(record.Project.Folder) == folder || identity != "" && record.Project.Identity == identity {
			return record.Name
		}
	}
	return ""
}

// identityOf tells a folder under any name. The time of its birth keeps it from one that has got its inode later.
func identityOf(folder string) string {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, folder, 0, unix.STATX_INO|unix.STATX_BTIME, &stat) != nil || stat.Mask&unix.STATX_BTIME == 0 {
		return ""
	}
	return fmt.Sprintf("%d %d.%09d", stat.Ino, stat.Btime.Sec, stat.Btime.Nsec)
}

// buildName picks the name for a build of a folder. Only one that was asked for is taken from something unrelated.
func (b *Builder) buildName(folder, asked string) (name store.Name, notes []string, err error) {
	if asked != "" {
		name, err = store.ParseName(asked)
		return name, nil, err
	}
	projects, err := b.projects()
	if err != nil {
		return "", nil, err
	}

	if name = nameOfProject(projects, folder); name != "" {
		projects = nil // It is this folder's, so no other has a claim.
	} else if name, err = DefaultName(folder); err != nil {
		return "", nil, err
	}
	held, err := b.checkDefaultName(projects, name)

	for _, other := range projects {
		if _, gone := os.Stat(string(other.Project.Folder)); !held && errors.Is(gone, fs.ErrNotExist) {
			notes = append(notes, fmt.Sprintf("%s was built from %s, which is gone; if that is this project, "+
				"`karapacectl build --name %[1]s` goes on with it and your work in it", other.Name, other.Project.Folder))
		}
	}
	return name, notes, err
}

// checkDefaultName refuses a name that another project has, or an environment that came from no manifest.
func (b *Builder) checkDefaultName(others []history.Record, name store.Name) (held bool, err error) {
	const advice = "choose another name with --name, or take this one with --name "

	listing, err := b.Store.List()
	holders := listing.Holders(name)
	if err != nil || len(holders) == 0 {
		return false, err
	}

	for _, other := range others {
		if _, err := os.Stat(string(other.Project.Folder)); other.Name == name && err == nil {
			return true, store.Errorf(store.ErrExists, "%s was built from %s; %s%[1]s", name, other.Project.Folder, advice)
		}
	}

	session, err := b.Store.Begin()
	if err != nil {
		return true, err
	}
	defer session.Close()

	stored, err := session.Manifest(holders[0])
	if errors.Is(err, store.ErrNotFound) || err == nil && stored.BaseImage == store.NewManifest().BaseImage {
		return true, store.Errorf(store.ErrExists, "%s is an environment that came from no manifest; %s%[1]s", name, advice)
	}
	return true, err
}
