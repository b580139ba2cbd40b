package holdings

import (
	"context"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/transfer/wire"
)

// Catalog is all entries of one repository, by name.
type Catalog map[string]storage.Entry

// ReadCatalog reads a repository in one query.
func ReadCatalog(ctx context.Context, r storage.Reader, repo storage.Repo) (Catalog, error) {
	entries, err := r.List(ctx, repo, storage.Range{})
	if err != nil {
		return nil, err
	}

	c := make(Catalog, len(entries))
	for _, entry := range entries {
		c[entry.Name] = entry
	}
	return c, nil
}

// Versions returns the environments, with the one that was pushed or tagged last in front.
func (c Catalog) Versions() []storage.Entry {
	var versions []storage.Entry
	latest := map[string]time.Time{}

	for _, entry := range c {
		name := entry.Name
		switch entry.Life {
		case storage.Version:
			versions = append(versions, entry)
		case storage.Tag:
			name = entry.Target()
		default:
			continue
		}

		if entry.Updated.After(latest[name]) {
			latest[name] = entry.Updated
		}
	}

	slices.SortFunc(versions, func(a, b storage.Entry) int { return latest[b.Name].Compare(latest[a.Name]) })
	return versions
}

// ObjectNames names the objects of a version's layers that the repository has, the lowest layer's first.
func (c Catalog) ObjectNames(version storage.Entry) (names []string) {
	for _, layer := range version.Needs {
		if strings.HasPrefix(layer, string(wire.Layer)+"/") {
			names = append(names, c[layer].Needs...)
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return c[name].Name == "" })
}

// ObjectsOf returns the objects that ObjectNames names.
func (c Catalog) ObjectsOf(version storage.Entry) (objects []Holding) {
	for _, name := range c.ObjectNames(version) {
		// An object's facts are only hints, so one whose document is damaged does without.
		object, _ := Of(c[name])
		objects = append(objects, object)
	}
	return objects
}

// ContentOf is not complete for a version that a replica has not fetched.
func ContentOf(objects []Holding) (blobs []storage.Blob, complete bool) {
	for _, object := range objects {
		if !object.HasContent() {
			return nil, false
		}
		blobs = append(blobs, object.Blobs[0])
	}
	return blobs, true
}
