package transfer

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// catalog is every environment on a remote, and what is known of its place among the versions of its name.
type catalog struct {
	blobs    []StoredBlob
	registry wire.Registry
	versions map[store.EnvID]*version
	// lostHistory is why the remote's history could not be read. The times of the files then give the order.
	lostHistory error
}

// version is one environment on a remote.
type version struct {
	id store.EnvID
	// name is that of the last tag that pointed at it, or else the one in its metadata.
	name string
	// pushed is when it last got a tag, or else when it was written.
	pushed time.Time
	// isTagged is about now, and wasTagged about the remote's history.
	isTagged, wasTagged bool

	// blobs is all that it consists of. Among them are its manifest and its tree's tars, lowest first.
	blobs    []wire.Blob
	manifest store.Digest
	tars     []store.Digest
	// damage is why those lists may be short.
	damage error
}

// readCatalog lists the blobs before it reads the tags, so that no tag is older than the list.
func (c *Client) readCatalog(ctx context.Context, remote Pruner) (catalog, error) {
	blobs, err := RetryPatiently(ctx, func() ([]StoredBlob, error) { return remote.Inventory(ctx) })
	if err != nil {
		return catalog{}, err
	}

	registry, err := c.Tags(ctx)
	if err != nil {
		return catalog{}, err
	}

	found := catalog{blobs: blobs, registry: registry, versions: map[store.EnvID]*version{}}
	for _, stored := range blobs {
		if stored.Blob.Kind == wire.Metadata {
			found.version(store.EnvID(stored.Blob.Key)).pushed = stored.Written
		}
	}

	history, err := c.TagHistory(ctx, wire.Ref{})
	if !errors.Is(err, errors.ErrUnsupported) {
		found.lostHistory = err
	}
	for _, event := range slices.Backward(history.Events) {
		if v := found.versions[event.Previous]; v != nil {
			v.wasTagged = true
		}
		if v := found.versions[event.EnvID]; v != nil {
			v.name, v.pushed = nameIn(event.Tag), event.At.Time()
		}
	}

	for _, key := range slices.Sorted(maps.Keys(registry.Entries)) {
		v := found.version(registry.Entries[key].EnvID)
		v.isTagged = true
		v.name = cmp.Or(v.name, nameIn(key))
	}

	all := slices.Collect(maps.Values(found.versions))
	return found, forEach(ctx, parallelLookups, all, func(ctx context.Context, _ int, v *version) error {
		return c.readVersion(ctx, v)
	})
}

func (c catalog) version(id store.EnvID) *version {
	if c.versions[id] == nil {
		c.versions[id] = &version{id: id}
	}
	return c.versions[id]
}

func nameIn(tag string) string {
	name, _, _ := strings.Cut(tag, "@")
	return name
}

// readVersion fills in what a version consists of. A missing or damaged record is noted in it, and is no error.
func (c *Client) readVersion(ctx context.Context, v *version) error {
	noteDamage := func(err error) error {
		if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrIntegrity) {
			v.damage = err
			return nil
		}
		return err
	}

	v.blobs = []wire.Blob{metadataBlob(v.id)}
	record, err := c.readEnvironment(ctx, v.id)
	if err != nil {
		return noteDamage(err)
	}

	env := record.Metadata
	v.name = cmp.Or(v.name, string(env.Name))
	if v.pushed.IsZero() {
		v.pushed = env.CreatedAt.Time()
	}

	var layers []layerFile
	for _, key := range record.Layers() {
		v.blobs = append(v.blobs, layerBlob(key))

		file, err := c.readLayer(ctx, key)
		originalOmitsIt := key == env.PolicyLayer && env.MadeByOriginal()
		if err == nil {
			layers = append(layers, file)
		} else if !originalOmitsIt || !errors.Is(err, store.ErrNotFound) {
			if err := noteDamage(err); err != nil {
				return err
			}
		}
	}

	for _, digest := range withManifest(env, objectsOf(layers)) {
		v.blobs = append(v.blobs, objectBlob(digest))
	}
	v.manifest = env.ManifestHash
	v.tars = tarsOf(env, layers)
	return nil
}

// byName returns the versions of each name, newest first, in the order of the names.
func (c catalog) byName() [][]*version {
	groups := map[string][]*version{}
	for _, v := range c.versions {
		groups[v.name] = append(groups[v.name], v)
	}

	var sorted [][]*version
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		group := groups[name]
		slices.SortFunc(group, func(a, b *version) int {
			return cmp.Or(b.pushed.Compare(a.pushed), strings.Compare(a.id.String(), b.id.String()))
		})
		sorted = append(sorted, group)
	}
	return sorted
}

func totalSize(blobs []StoredBlob) int64 {
	var total int64
	for _, stored := range blobs {
		total += stored.Size
	}
	return total
}
