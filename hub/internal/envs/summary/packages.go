package summary

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/installed"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Package is one package that is installed in an environment.
type Package = installed.Package

// Packages returns what dpkg or pacman has installed in an environment of a repository, by name.
// Where neither has, it returns the names that the manifest asks for.
// The first call for a version reads its layers.
func (s Source) Packages(ctx context.Context, name string, id store.EnvID) ([]Package, error) {
	version, err := s.Store.Get(ctx, holdings.Repo(name), holdings.Name(wire.Metadata, id))
	if err != nil {
		return nil, err
	}

	packages, err := s.notedPackages(ctx, version)
	if !errors.Is(err, store.ErrNotFound) {
		return packages, err
	}

	catalog, err := holdings.ReadCatalog(ctx, s.Store.Reader, version.Repo)
	if err != nil {
		return nil, err
	}
	return s.findPackages(ctx, catalog, version)
}

// packagesName goes by the shape, since the original gives a rebuilt environment the same id.
func packagesName(version storage.Entry) (string, error) {
	held, err := holdings.Of(version)
	return "packages/" + held.Shape.String(), err
}

func (s Source) notedPackages(ctx context.Context, version storage.Entry) (packages []Package, err error) {
	name, err := packagesName(version)
	if err != nil {
		return nil, err
	}

	note, err := s.Store.Get(ctx, version.Repo, name)
	if err != nil || len(note.Blobs) == 0 {
		return nil, err
	}

	data, err := s.Store.ReadAll(ctx, note.Blobs[0])
	if err != nil {
		return nil, err
	}
	return packages, json.Unmarshal(data, &packages)
}

// NotePackages makes sure that Packages will not have to read the layers of a repository's version.
func (s Source) NotePackages(ctx context.Context, c holdings.Catalog, version storage.Entry) error {
	name, err := packagesName(version)
	if _, noted := c[name]; noted || err != nil || holdings.IsPool(version.Repo) {
		return err
	}

	_, err = s.findPackages(ctx, c, version)
	return err
}

// findPackages reads a version's layers, and notes the result for as long as the version stays.
func (s Source) findPackages(ctx context.Context, c holdings.Catalog, version storage.Entry) ([]Package, error) {
	tars, err := s.treeTars(ctx, c, version)
	if err != nil {
		return nil, err
	}

	var found installed.Records
	for _, tar := range tars {
		if !tar.HasContent() {
			return nil, nil // A replica does not fetch a tree only to describe it.
		}

		content, release, err := tar.Object().Open(ctx, s.Store)
		if err != nil {
			return nil, err
		}
		err = found.ApplyLayer(content)
		release()
		if err != nil {
			return nil, err
		}
	}

	packages := found.Packages()
	if len(packages) == 0 {
		packages = s.declaredPackages(ctx, c, version)
	}

	if err := s.storePackages(ctx, version, packages); err != nil && !storage.IsFull(err) {
		return nil, err
	}
	return packages, nil
}

// declaredPackages returns nothing for a manifest that was not pushed or cannot be read.
func (s Source) declaredPackages(ctx context.Context, c holdings.Catalog, version storage.Entry) []Package {
	// The manifest is the first thing that a version needs.
	blobs := c[version.Needs[0]].Blobs
	if len(blobs) == 0 || blobs[0].Size > store.MaxRecordSize {
		return nil
	}

	text, err := s.Store.ReadAll(ctx, blobs[0])
	if err != nil {
		return nil
	}
	manifest, err := store.ParseManifest(text)
	if err != nil {
		return nil
	}
	return installed.Named(manifest.SystemPackages)
}

// treeTars returns the tars that make up a version's file system, the lowest first.
func (s Source) treeTars(ctx context.Context, c holdings.Catalog, version storage.Entry) ([]holdings.Holding, error) {
	env, err := holdings.ReadEnvironment(ctx, s.Store, version)
	if err != nil {
		return nil, err
	}

	var tree storage.Entry
	for _, key := range env.Metadata.TreeLayers() {
		tree.Needs = append(tree.Needs, holdings.Name(wire.Layer, key))
	}
	return c.ObjectsOf(tree), nil
}

func (s Source) storePackages(ctx context.Context, version storage.Entry, packages []Package) error {
	// The note is the hub's own, and no reader's quota should refuse it.
	ctx = storage.WithAgent(ctx, "package list")

	name, err := packagesName(version)
	if err != nil {
		return err
	}
	note := storage.Entry{Name: name, Life: storage.Part, Subject: version.Name}

	// As a blob, the list is not read along with every listing of the repository.
	if len(packages) > 0 {
		blob, err := s.Store.PutBytes(ctx, storage.BLAKE3, storage.Encode(packages))
		if err != nil {
			return err
		}
		note.Blobs = []storage.Blob{blob}
	}
	return s.Store.Set(ctx, version.Repo, note)
}

// Change is a package that differs between two versions. The side that lacks it is nil.
type Change struct {
	Name     string
	From, To *Package
}

// Changes compares two lists of packages, and is sorted by name. A package that is
// installed in several versions, as a kernel may be, has a Change for each that came or went.
func Changes(old, now []Package) (changes []Change) {
	onlyIn := func(list, other []Package) map[string][]*Package {
		inOther := map[Package]bool{}
		for _, p := range other {
			inOther[p] = true
		}

		byName := map[string][]*Package{}
		for _, p := range list {
			if !inOther[p] {
				byName[p.Name] = append(byName[p.Name], &p)
			}
		}
		return byName
	}

	gone := onlyIn(old, now)
	for name, added := range onlyIn(now, old) {
		for _, to := range added {
			change := Change{Name: name, To: to}
			if replaced := gone[name]; len(replaced) > 0 {
				change.From, gone[name] = replaced[0], replaced[1:]
			}
			changes = append(changes, change)
		}
	}
	for name, removed := range gone {
		for _, from := range removed {
			changes = append(changes, Change{Name: name, From: from})
		}
	}

	slices.SortStableFunc(changes, func(a, b Change) int { return strings.Compare(a.Name, b.Name) })
	return changes
}
