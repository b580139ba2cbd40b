package transfer

import (
	"context"
	"errors"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// maxDepth bounds the deltas between an old version and a compressed one.
// A pull of it applies them all, and damage to any of them reaches it.
const maxDepth = 9

// succession is a tar and the one that took its place in a later version.
type succession struct{ older, newer store.Digest }

// shrinkAll keeps each older tar as a delta from its successor, unless a current version needs it.
// It calls step after each pair, and goes on past a damaged one.
func (c compactor) shrinkAll(ctx context.Context, pairs []succession, step func()) error {
	current, err := c.currentObjects(ctx)
	if err != nil {
		return err
	}

	var damage error
	for _, pair := range pairs {
		if !current[objectBlob(pair.older)] {
			err := c.shrink(ctx, pair)
			if isStreamFailure(err) {
				damage = errors.Join(damage, c.unlessPruned(ctx, pair.older, c.unlessPruned(ctx, pair.newer, err)))
			} else if err != nil {
				return err
			}
		}
		step()
	}
	return damage
}

// currentObjects returns the blobs of the current versions: those of each name's newest tag, and of its "latest".
func (c compactor) currentObjects(ctx context.Context) (map[wire.Blob]bool, error) {
	registry, err := c.client.Tags(ctx)
	if err != nil {
		return nil, err
	}

	ids := map[store.EnvID]bool{}
	newest := map[string]wire.Entry{}
	for _, ref := range registry.Refs() {
		entry, _ := registry.Lookup(ref)
		if ref.Tag == "latest" {
			ids[entry.EnvID] = true
		}
		if rival, found := newest[ref.Name]; !found || entry.PushedAt.Time().After(rival.PushedAt.Time()) {
			newest[ref.Name] = entry
		}
	}
	for _, entry := range newest {
		ids[entry.EnvID] = true
	}

	blobs := map[wire.Blob]bool{}
	for id := range ids {
		v := version{id: id}
		if err := c.client.readVersion(ctx, &v); err != nil {
			return nil, err
		}
		addAll(blobs, v.blobs)
	}
	return blobs, nil
}

// shrink replaces the older tar's compressed stream by a delta from the newer one, if that saves half.
func (c compactor) shrink(ctx context.Context, pair succession) error {
	before, possible := c.mayShrink(ctx, pair)
	if !possible {
		return nil
	}

	older, err := c.client.openAnyCopy(ctx, c.session, pair.older)
	if err != nil {
		return err
	}
	defer older.close()

	newer, err := c.client.openAnyCopy(ctx, c.session, pair.newer)
	if err != nil {
		return err
	}
	defer newer.close()

	// The older tar is about to depend on the directory's copy of the newer, and not on ours.
	if _, err := c.checkStream(ctx, pair.newer, content{}); err != nil {
		return err
	}
	reverse, err := c.putChecked(ctx, older, newer, delta.KPD2)
	if err != nil {
		return err
	}

	if compressed, _ := before.From(wire.Base{}); reverse.Size > compressed.Size/2 {
		return c.dir.EditIndex(ctx, pair.older, func(index *wire.DeltaIndex) {
			if index.Source != pair.newer {
				dropStreams(index, reverse.Base)
			}
		})
	}
	return c.dir.WithLock(ctx, func(ctx context.Context) error { return c.dropCompressed(ctx, pair, reverse) })
}

// mayShrink returns the older tar's index if both tars stand alone and the chain would not grow too long.
// Since only a tar that stands alone can become a source, sources never form a circle.
func (c compactor) mayShrink(ctx context.Context, pair succession) (wire.DeltaIndex, bool) {
	older, olderErr := c.client.readIndex(ctx, pair.older)
	newer, newerErr := c.client.readIndex(ctx, pair.newer)
	if olderErr != nil || newerErr != nil || older.Depth >= maxDepth {
		return older, false
	}

	_, olderStands := older.From(wire.Base{})
	compressed, newerStands := newer.From(wire.Base{})
	return older, olderStands && newerStands && c.isListed(ctx, pair.newer, compressed)
}

// dropCompressed runs under the lock, and so first checks again all that others may have changed.
func (c compactor) dropCompressed(ctx context.Context, pair succession, reverse wire.DeltaStream) error {
	older, possible := c.mayShrink(ctx, pair)
	if !possible || !c.isListed(ctx, pair.older, reverse) {
		return nil
	}

	err := c.dir.EditIndex(ctx, pair.newer, func(index *wire.DeltaIndex) {
		index.Depth = max(index.Depth, older.Depth+1)
	})
	if err != nil {
		return err
	}

	return c.dir.EditIndex(ctx, pair.older, func(index *wire.DeltaIndex) {
		index.Source = pair.newer
		dropStreams(index, wire.Base{})
	})
}

func dropStreams(index *wire.DeltaIndex, base wire.Base) {
	isFromBase := func(stream wire.DeltaStream) bool { return stream.Base == base }
	index.Streams = slices.DeleteFunc(index.Streams, isFromBase)
	index.Streams2 = slices.DeleteFunc(index.Streams2, isFromBase)
}
