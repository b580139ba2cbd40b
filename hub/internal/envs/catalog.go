package envs

import (
	"context"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// catalog is all entries of one repository, by name.
type catalog map[string]storage.Entry

func (s *Server) readCatalog(ctx context.Context, repo storage.Repo) (catalog, error) {
	entries, err := s.store.List(ctx, repo, storage.Range{})
	if err != nil {
		return nil, err
	}

	c := make(catalog, len(entries))
	for _, entry := range entries {
		c[entry.Name] = entry
	}
	return c, nil
}

// versions returns the environments, with the one that was pushed or tagged last in front.
func (c catalog) versions() []storage.Entry {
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

// objectsOf returns the objects of a version's layers, the lowest layer's first.
// The place of an object in that list is its height.
func (c catalog) objectsOf(version storage.Entry) (objects []holding) {
	for _, layer := range version.Needs {
		if !strings.HasPrefix(layer, string(wire.Layer)+"/") {
			continue
		}

		for _, name := range c[layer].Needs {
			if entry, found := c[name]; found {
				// An object's facts are only hints, so one whose document is damaged does without.
				object, _ := holdingOf(entry)
				objects = append(objects, object)
			}
		}
	}
	return objects
}

// heightOf returns -1 if the version does not have the object.
func (c catalog) heightOf(version storage.Entry, key store.Digest) int {
	name := entryName(wire.Object, key)
	return slices.IndexFunc(c.objectsOf(version), func(h holding) bool { return h.Name == name })
}
