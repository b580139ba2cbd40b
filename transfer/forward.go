package transfer

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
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

// compressOrphans follows a prune. It compresses each object whose source has gone.
func (c *Client) compressOrphans(ctx context.Context, objects []store.Digest) error {
	keeper, keeps := c.remote.(DeltaKeeper)
	if !keeps {
		return nil
	}

	for _, digest := range objects {
		index, err := c.readIndex(ctx, digest)
		if err != nil || index.Source.IsZero() {
			continue
		}
		if _, err := c.readIndex(ctx, index.Source); !errors.Is(err, store.ErrNotFound) {
			continue
		}

		object, err := openPlainCopy(keeper, digest)
		if err == nil {
			err = putCompressed(ctx, keeper, object, io.Discard)
			object.close()
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	return nil
}
