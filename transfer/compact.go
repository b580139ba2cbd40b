package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/internal/route"
	"karapace.org/karapace/transfer/wire"
)

// CompactResult tells what Compact did.
type CompactResult struct {
	// BytesBefore and BytesAfter are the room that the blobs and their streams take.
	BytesBefore, BytesAfter int64
}

// Compact makes a directory keep its larger objects only as streams, now and in later pushes.
// The current version of each name is compressed, and stands alone. Older ones are deltas from their successors.
//
// A copy is deleted only after what replaces it has been read back and checked, so it can
// be stopped at any moment and run again. The session gives it room for temporary files.
func (c *Client) Compact(ctx context.Context, session *store.Session, progress Progress) (CompactResult, error) {
	dir, ok := c.remote.(directory)
	if !ok {
		return CompactResult{}, store.Errorf(store.ErrInvalid,
			"%s is not a directory; only a directory, named by its path, can be made compact", c.Name())
	}
	if err := dir.MarkCompact(ctx); err != nil {
		return CompactResult{}, err
	}

	found, err := c.readCatalog(ctx, dir)
	if err != nil {
		return CompactResult{}, err
	}
	objects, successions := found.largeObjects(), c.successions(ctx, found)

	// Progress goes by steps, each counted as an equal share of the bytes.
	progress = progress.steady()
	before := totalSize(found.blobs)
	var stepsDone int64
	step := func() {
		stepsDone++
		progress(Compacting, before/int64(len(objects)+len(successions))*stepsDone, before)
	}

	work := compactor{client: c, dir: dir, session: session}
	err = work.dropPlainCopies(ctx, objects, step)
	if err == nil || errors.Is(err, store.ErrIntegrity) {
		err = errors.Join(err, work.shrinkAll(ctx, successions, step))
	}
	if err != nil {
		return CompactResult{}, c.adviseRepair(err)
	}

	after, err := dir.Inventory(ctx)
	return CompactResult{BytesBefore: before, BytesAfter: totalSize(after)}, err
}

// largeObjects returns the objects of layers that are worth keeping as streams. Manifests always stay plain.
func (c catalog) largeObjects() []store.Digest {
	inLayers := map[store.Digest]bool{}
	for _, v := range c.versions {
		for _, blob := range v.blobs {
			if blob.Kind == wire.Object && blob.Key != v.manifest {
				inLayers[blob.Key] = true
			}
		}
	}

	var objects []store.Digest
	for _, stored := range c.blobs {
		if stored.Blob.Kind == wire.Object && stored.Size >= minDeltaSize && inLayers[stored.Blob.Key] {
			objects = append(objects, stored.Blob.Key)
		}
	}
	return objects
}

// successions pairs each tar with the one that took its place in the next version, oldest first.
func (c *Client) successions(ctx context.Context, found catalog) (pairs []succession) {
	sizes := map[store.Digest]int64{}
	var lineages [][][]store.Digest

	for _, versions := range found.byName() {
		var lineage [][]store.Digest
		for _, v := range versions {
			lineage = append(lineage, v.tars)
			for _, tar := range v.tars {
				if sizes[tar] == 0 {
					object, _ := c.findObject(ctx, tar) // One that cannot be found is in no pair.
					sizes[tar] = object.size
				}
			}
		}
		lineages = append(lineages, lineage)
	}

	// Only a tar that still stands alone can become a source, so the order is the reverse of the plan's.
	policy := deltaPolicy(func(tar store.Digest) int64 { return sizes[tar] })
	for _, link := range slices.Backward(policy.Plan(lineages...)) {
		if !link.Base.IsZero() {
			pairs = append(pairs, succession{older: link.Object, newer: link.Base})
		}
	}
	return pairs
}

// compactor replaces the copies of objects in a directory by smaller ones.
type compactor struct {
	client  *Client
	dir     directory
	session *store.Session
}

// dropPlainCopies goes on past a damaged object, which must not keep the others large. It
// comes back to that, since its deltas may start from one whose stream has been mended since.
func (c compactor) dropPlainCopies(ctx context.Context, objects []store.Digest, step func()) (damage error) {
	var damaged []store.Digest
	for _, digest := range objects {
		switch err := c.dropPlainCopy(ctx, digest); {
		case errors.Is(err, store.ErrIntegrity):
			damage, damaged = err, append(damaged, digest)
		case err != nil:
			return err
		default:
			step()
		}
	}

	if len(damaged) > 0 && len(damaged) < len(objects) {
		return c.dropPlainCopies(ctx, damaged, step)
	}
	return damage
}

// dropPlainCopy deletes an object's plain copy, once its compressed stream is known to be sound.
func (c compactor) dropPlainCopy(ctx context.Context, digest store.Digest) error {
	size, err := c.client.stat(ctx, objectBlob(digest))
	if errors.Is(err, store.ErrNotFound) {
		// A run that was killed may have left a stream that is no longer listed.
		return c.unlessPruned(ctx, digest, c.dir.EditIndex(ctx, digest, func(*wire.DeltaIndex) {}))
	}
	if err != nil || size < minDeltaSize {
		return err
	}

	partSize, err := c.dir.PartSize(ctx)
	if err != nil {
		return err
	}

	stream, err := c.checkStream(ctx, digest, content{})
	tooLarge := stream.File.IsZero() && stream.Size > partSize
	if isStreamFailure(err) || tooLarge {
		stream, err = c.compress(ctx, digest)
	}
	if err != nil {
		return c.unlessPruned(ctx, digest, err)
	}

	return c.dir.WithLock(ctx, func(ctx context.Context) error {
		if !c.isListed(ctx, digest, stream) {
			return nil
		}

		err := c.dir.EditIndex(ctx, digest, func(index *wire.DeltaIndex) { dropNeedlessStreams(index, partSize) })
		if err != nil {
			return err
		}
		return c.dir.DeletePlain(ctx, digest)
	})
}

// dropNeedlessStreams takes from an index the one-file streams that are too large for a part, or that
// are there in the newer format too. Those were for release 0.1.0, which cannot read a compact directory.
func dropNeedlessStreams(index *wire.DeltaIndex, partSize int64) {
	index.Streams = slices.DeleteFunc(index.Streams, func(stream wire.DeltaStream) bool {
		sameBase := func(other wire.DeltaStream) bool { return other.Base == stream.Base }
		return stream.Size > partSize || slices.ContainsFunc(index.Streams2, sameBase)
	})
}

// compress writes an object's compressed stream, and checks it.
func (c compactor) compress(ctx context.Context, digest store.Digest) (wire.DeltaStream, error) {
	object, err := c.client.openAnyCopy(ctx, c.session, digest)
	if isStreamFailure(err) {
		return wire.DeltaStream{}, store.Errorf(store.ErrIntegrity, "%s has no sound copy: %v", objectBlob(digest).Path(), err)
	}
	if err != nil {
		return wire.DeltaStream{}, err
	}
	defer object.close()

	return c.putChecked(ctx, object, content{}, delta.KPD1)
}

// putChecked writes the stream from base to object, and reads it back.
func (c compactor) putChecked(ctx context.Context, object, base content, format delta.Format) (wire.DeltaStream, error) {
	write := streamWriter(ctx, object, base, format)
	if err := c.dir.PutStream(ctx, object.digest, object.bytes.Size(), wire.Base(base.digest), write); err != nil {
		return wire.DeltaStream{}, err
	}
	return c.checkStream(ctx, object.digest, base)
}

// checkStream returns the stream from base to target, after decoding it and finding the result right.
func (c compactor) checkStream(ctx context.Context, target store.Digest, base content) (wire.DeltaStream, error) {
	index, err := c.client.readIndex(ctx, target)
	if err != nil {
		return wire.DeltaStream{}, err
	}

	stream, found := index.From(wire.Base(base.digest))
	if !found {
		return wire.DeltaStream{}, fmt.Errorf("%s: %w", wire.DeltaIndexPath(target), errNoStream)
	}

	step := route.Step{Target: target, Stream: stream}
	return stream, c.client.decodeChecked(ctx, step, base, io.Discard, index.Size)
}

// isListed reports whether a stream that was checked outside the lock is still in its index and on the disk.
func (c compactor) isListed(ctx context.Context, target store.Digest, stream wire.DeltaStream) bool {
	index, err := c.client.readIndex(ctx, target)
	if err != nil || !slices.Contains(index.All(), stream) {
		return false
	}
	return c.client.checkFiles(ctx, route.Route{{Target: target, Stream: stream}}) == nil
}

// unlessPruned drops the error about an object that somebody has deleted meanwhile.
func (c compactor) unlessPruned(ctx context.Context, digest store.Digest, err error) error {
	if _, findErr := c.client.findObject(ctx, digest); errors.Is(findErr, store.ErrNotFound) {
		return nil
	}
	return err
}
