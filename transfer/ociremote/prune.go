package ociremote

import (
	"cmp"
	"context"
	"slices"
	"sync"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Pruning deletes manifests, never blobs: the registry's own GC frees the blobs that no
// manifest lists. The manifest of a user's tag lists everything that it needs, so a prune
// cannot break a tag, not even one that is being pushed at that moment.

// prunable is the manifests that only lookup tags and summary tags lead to. They are deleted by
// digest, so whatever is pushed under the same tag after the inventory stays.
type prunable struct {
	inventory []transfer.StoredBlob
	manifests map[wire.Blob][]v1.Hash
}

func (r *remote) Inventory(ctx context.Context) ([]transfer.StoredBlob, error) {
	found, err := r.findPrunable(ctx)
	if err != nil {
		return nil, err
	}
	r.prunable.Store(found)
	return slices.Clone(found.inventory), nil
}

func (r *remote) Delete(ctx context.Context, blob wire.Blob) error {
	if r.prunable.Load() == nil {
		if _, err := r.Inventory(ctx); err != nil {
			return err
		}
	}

	for _, digest := range r.prunable.Load().manifests[blob] {
		if err := r.repository.DeleteManifest(ctx, digest); err != nil {
			return err
		}
	}
	return nil
}

func (r *remote) findPrunable(ctx context.Context) (*prunable, error) {
	tags, err := r.repository.Tags(ctx)
	if err != nil {
		return nil, err
	}

	var ours, others []string
	for _, tag := range tags {
		if _, isOurs := blobOfTag(tag); isOurs {
			ours = append(ours, tag)
		} else {
			others = append(others, tag)
		}
	}
	inUse, err := r.digestsOf(ctx, others)
	if err != nil {
		return nil, err
	}

	var mu sync.Mutex
	stored := map[wire.Blob]transfer.StoredBlob{}
	found := &prunable{manifests: map[wire.Blob][]v1.Hash{}}
	err = forEachTag(ctx, ours, func(ctx context.Context, tag string) error {
		entry, digest, err := r.measure(ctx, tag)
		if err != nil || inUse[digest] {
			return err
		}

		mu.Lock()
		defer mu.Unlock()
		found.manifests[entry.Blob] = append(found.manifests[entry.Blob], digest)
		stored[entry.Blob] = merge(stored[entry.Blob], entry)
		return nil
	})

	for _, entry := range stored {
		found.inventory = append(found.inventory, entry)
	}
	slices.SortFunc(found.inventory, func(a, b transfer.StoredBlob) int {
		return cmp.Compare(a.Blob.Path(), b.Blob.Path())
	})
	return found, err
}

// blobOfTag returns the blob that a lookup tag or a summary tag goes with.
func blobOfTag(tag string) (wire.Blob, bool) {
	if s, ok := parseSummaryTag(tag); ok {
		return wire.Blob{Kind: wire.Metadata, Key: store.Digest(s.id)}, true
	}
	return parseLookupTag(tag)
}

// digestsOf returns the manifests that tags point at. Deleting one of those would delete the tag.
func (r *remote) digestsOf(ctx context.Context, tags []string) (map[v1.Hash]bool, error) {
	var mu sync.Mutex
	digests := map[v1.Hash]bool{}
	err := forEachTag(ctx, tags, func(ctx context.Context, tag string) error {
		digest, err := r.repository.Digest(ctx, tag)

		mu.Lock()
		defer mu.Unlock()
		digests[digest] = err == nil
		return err
	})
	return digests, err
}

// measure returns what a lookup tag or a summary tag holds, and the digest of its manifest.
func (r *remote) measure(ctx context.Context, tag string) (transfer.StoredBlob, v1.Hash, error) {
	blob, _ := blobOfTag(tag)
	if s, ok := parseSummaryTag(tag); ok {
		digest, err := r.repository.Digest(ctx, tag)
		return transfer.StoredBlob{Blob: blob, Written: s.pushedAt}, digest, err
	}

	found, digest, err := r.readArtifact(ctx, tag)
	entry := transfer.StoredBlob{Blob: blob, Written: found.pushedAt.Time()}
	for _, p := range found.parts {
		// A large object counts under its own tag, and all else under its environment's.
		hasOwnTag := p.blob.Kind == wire.Object && p.plainSize >= largeObject
		if p.blob == blob || !hasOwnTag {
			entry.Size += p.stored.Size
		}
	}
	return entry, digest, err
}

func merge(earlier, entry transfer.StoredBlob) transfer.StoredBlob {
	entry.Size += earlier.Size
	if earlier.Written.After(entry.Written) {
		entry.Written = earlier.Written
	}
	return entry
}
