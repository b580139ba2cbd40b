package transfer

import (
	"context"
	"errors"
	"io"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/internal/route"
	"karapace.org/karapace/transfer/wire"
)

// In an ordinary directory every object is plain, and a first pull over a slow link wants it compressed.
// Compressing all of it again for each update would cost as much as the tree. So an update names the version
// before as its source, and a first pull takes the last compressed version and the deltas from there on.

const (
	// maxForward bounds those deltas, since a pull writes a whole version for each.
	maxForward = 4
	// maxDetour is how much more they may cost a first pull than the object compressed.
	maxDetour = 1.08
)

// putCompressed leaves an object's compressed stream. The best effort would take
// nearly three times as long, to save a first pull a twenty-fifth of its bytes.
func putCompressed(ctx context.Context, keeper DeltaKeeper, object content, written io.Writer) error {
	header := delta.Header{Target: object.digest, Size: object.bytes.Size()}

	return keeper.PutDelta(ctx, object.digest, header.Size, wire.Base{}, func(w io.Writer) error {
		return encode(ctx, io.MultiWriter(w, written), header, object.bytes, nil, delta.Options{Quick: true})
	})
}

// isShortWay reports whether a first pull may as well reach an object through its delta from base. In doubt it says no.
func (c *Client) isShortWay(ctx context.Context, object, base store.Digest) bool {
	steps, err := c.routeFromNothing(ctx, base)
	if err != nil || len(steps) > maxForward || c.checkFiles(ctx, steps) != nil {
		return false
	}
	if slices.ContainsFunc(steps, func(step route.Step) bool { return step.Target == object }) {
		return false // An earlier version is pushed again, and would close a circle.
	}

	own, ownErr := c.readIndex(ctx, object)
	first, firstErr := c.readIndex(ctx, steps[0].Target)
	last, found := own.From(wire.Base(base))
	if ownErr != nil || firstErr != nil || !found {
		return false
	}

	// The object would compress about as well as the one that did.
	compressed := float64(steps[0].Stream.Size) * float64(own.Size) / float64(first.Size)
	return float64(steps.Bytes()+last.Size) <= maxDetour*compressed
}

// setSource leaves alone an object that has a compressed stream already.
func setSource(ctx context.Context, dir directory, object, source store.Digest) error {
	return dir.EditIndex(ctx, object, func(index *wire.DeltaIndex) {
		if _, standsAlone := index.From(wire.Base{}); !standsAlone {
			index.Source = source
		}
	})
}

// orphansAmong returns those of the objects that stay after a prune whose source does not,
// and about how much room they will take compressed.
func (c *Client) orphansAmong(ctx context.Context, staying map[store.Digest]bool) (orphans []store.Digest, room int64) {
	for digest := range staying {
		index, err := c.readIndex(ctx, digest)
		if err != nil || index.Source.IsZero() || staying[index.Source] {
			continue
		}

		orphans = append(orphans, digest)
		if steps, err := c.routeFromNothing(ctx, digest); err == nil {
			room += steps[0].Stream.Size
		}
	}
	return orphans, room
}

// compressOrphans keeps a first pull of them as small as before. It returns the room that this has taken.
func compressOrphans(ctx context.Context, dir directory, orphans []store.Digest) (int64, error) {
	keeper, keeps := dir.(DeltaKeeper)
	if !keeps || len(orphans) == 0 {
		return 0, nil
	}

	before, err := dir.Inventory(ctx)
	if err != nil {
		return 0, err
	}
	for _, digest := range orphans {
		object, err := openPlainCopy(keeper, digest)
		if err == nil {
			err = putCompressed(ctx, keeper, object, io.Discard)
			object.close()
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return 0, err
		}
	}

	after, err := dir.Inventory(ctx)
	return max(totalSize(after)-totalSize(before), 0), err
}
