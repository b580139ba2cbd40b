package ociremote

import (
	"slices"
	"sync"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// catalog is what one connection knows of the repository, from the manifests that it
// has read and the blobs that it has sent.
type catalog struct {
	mu sync.Mutex
	// blobs has each blob's own part first, and then the deltas to it.
	blobs map[wire.Blob][]part
	// uploads is like blobs, for what this connection has sent.
	uploads map[wire.Blob][]part
	// environments has all the parts of each environment, for the manifest of a new tag.
	environments map[store.EnvID][]part
	// tags has a tag of each environment that a listing has shown.
	tags map[store.EnvID]string
	// layers has the documents that were sent, which then need not be fetched again.
	layers map[store.Digest][]byte
}

func newCatalog() *catalog {
	return &catalog{
		blobs:        map[wire.Blob][]part{},
		uploads:      map[wire.Blob][]part{},
		environments: map[store.EnvID][]part{},
		tags:         map[store.EnvID]string{},
		layers:       map[store.Digest][]byte{},
	}
}

// learn adds what a manifest lists. What is known stays, since it may be the
// sound copy that this push has just sent in place of a damaged one.
func (c *catalog) learn(a artifact) {
	c.mu.Lock()
	defer c.mu.Unlock()

	isNew := map[wire.Blob]bool{}
	for _, p := range a.parts {
		if !p.isDelta() && c.blobs[p.blob] == nil {
			c.blobs[p.blob] = []part{p}
			isNew[p.blob] = true
		}
	}
	for _, p := range a.parts {
		if p.isDelta() && isNew[p.blob] {
			c.blobs[p.blob] = append(c.blobs[p.blob], p)
		}
	}

	if metadata, ok := a.metadata(); ok && isNew[metadata.blob] {
		c.environments[store.EnvID(metadata.blob.Key)] = a.parts
	}
}

// sent records a part that this connection has stored. It returns the blob's own part and
// the deltas to it that were sent, or nil while only deltas have been.
func (c *catalog) sent(p part) []part {
	c.mu.Lock()
	defer c.mu.Unlock()

	parts := slices.DeleteFunc(slices.Clone(c.uploads[p.blob]), func(old part) bool { return old.base == p.base })
	if p.isDelta() {
		parts = append(parts, p)
	} else {
		parts = slices.Insert(parts, 0, p)
	}
	c.uploads[p.blob] = parts
	if parts[0].isDelta() {
		return nil
	}

	// A delta that saves next to nothing is left for the registry's GC.
	isUseless := func(other part) bool { return other.isDelta() && other.stored.Size > parts[0].stored.Size/10*9 }
	c.blobs[p.blob] = slices.DeleteFunc(slices.Clone(parts), isUseless)
	return c.blobs[p.blob]
}

// partsOf returns a blob's own part and the deltas to it, or nil.
func (c *catalog) partsOf(blob wire.Blob) []part { return get(c, c.blobs, blob) }

func (c *catalog) environment(id store.EnvID) []part           { return get(c, c.environments, id) }
func (c *catalog) setEnvironment(id store.EnvID, parts []part) { set(c, c.environments, id, parts) }

func (c *catalog) tagOf(id store.EnvID) string       { return get(c, c.tags, id) }
func (c *catalog) setTag(id store.EnvID, tag string) { set(c, c.tags, id, tag) }

func (c *catalog) layer(key store.Digest) []byte          { return get(c, c.layers, key) }
func (c *catalog) setLayer(key store.Digest, data []byte) { set(c, c.layers, key, data) }

func get[K comparable, V any](c *catalog, table map[K]V, key K) V {
	c.mu.Lock()
	defer c.mu.Unlock()
	return table[key]
}

func set[K comparable, V any](c *catalog, table map[K]V, key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	table[key] = value
}
