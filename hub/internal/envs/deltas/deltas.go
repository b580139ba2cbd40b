// Package deltas serves objects as delta streams: those that were pushed, those in which objects
// rest, and those that it makes on request. Only a stream that gave a verified object is kept.
package deltas

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// smallObject is encoded in a moment, so it need not queue behind a root file system.
const smallObject = 2 << 20

// Pair is what a delta stream leads to, and from.
type Pair struct{ Target, Base holdings.Object }

// Streams makes streams, and keeps them in a cache.
type Streams struct {
	store *storage.Store
	// cache is nil in a process that does not serve.
	cache *streams.Cache
	// An encoder takes about 60 MB, so each needs a slot. Small objects have one of their own.
	encoders, smallEncoders chan struct{}
}

// New returns Streams that make at most encoders large ones at a time.
func New(s *storage.Store, cache *streams.Cache, encoders int) *Streams {
	return &Streams{s, cache, make(chan struct{}, encoders), make(chan struct{}, 1)}
}

// FreeRoom empties the cache.
func (s *Streams) FreeRoom() { s.cache.Clear() }

// Serve answers with the stream of a pair. It prefers one that exists to making one: first
// from the cache, which has what was pushed, and then the form in which the target rests.
func (s *Streams) Serve(w http.ResponseWriter, r *front.Request, p Pair) error {
	ctx := r.Context()

	formats := acceptedFormats(r, p)
	key, cached, err := s.chooseStream(ctx, p, formats)
	if err != nil {
		return err
	}

	if !cached {
		served, err := s.servePack(w, r, p, formats[0])
		if served || err != nil {
			return err
		}
	}

	stream, err := s.cache.Get(key, func(ctx context.Context, w io.Writer) error {
		return s.encode(ctx, w, p, formats[0])
	})
	if err != nil {
		return err
	}
	defer stream.Close()

	return stream.Serve(w, r)
}

// acceptedFormats returns the formats in which the client may get a stream, the best first.
// Release 0.1.0 reads only the first format, and without a base the second gains nothing.
func acceptedFormats(r *front.Request, p Pair) []delta.Format {
	newest, _ := strconv.Atoi(r.URL.Query().Get(wire.DeltaFormatParameter))
	if newest >= 2 && !p.Base.IsNone() {
		return []delta.Format{delta.KPD2, delta.KPD1}
	}
	return []delta.Format{delta.KPD1}
}

// chooseStream returns the key of the best stream that the cache has, or else that of the one to make.
func (s *Streams) chooseStream(ctx context.Context, p Pair, formats []delta.Format) (streams.Key, bool, error) {
	description, err := s.describePair(ctx, p)
	if err != nil {
		return "", false, err
	}

	for _, format := range formats {
		if key := streamKey(description, format); s.cache.Has(key) {
			return key, true, nil
		}
	}
	return streamKey(description, formats[0]), false, nil
}

// describePair includes when the objects were uploaded, so that a push that repairs
// one, through any hub, retires the streams that were made from the damaged copy.
func (s *Streams) describePair(ctx context.Context, p Pair) (description string, err error) {
	for _, o := range []holdings.Object{p.Target, p.Base} {
		if o.IsNone() {
			continue
		}

		uploaded, err := s.store.UploadedAt(ctx, o.Blob)
		if err != nil {
			return "", err
		}
		description += fmt.Sprintln(o.Key, uploaded.UnixNano())
	}
	return description, nil
}

// streamKey does not mention the first format, so the streams that release 0.1.0 cached are still found.
func streamKey(pairDescription string, format delta.Format) streams.Key {
	if format != delta.KPD1 {
		pairDescription += format.String()
	}
	return streams.KeyOf(pairDescription)
}

// servePack answers with the target's pack, if that is the very stream asked for.
func (s *Streams) servePack(w http.ResponseWriter, r *front.Request, p Pair, best delta.Format) (bool, error) {
	pack, found, err := s.store.PackOf(r.Context(), p.Target.Blob.Digest)
	if err != nil || !found || !pack.IsSound() || pack.Base != p.Base.Blob {
		return false, err
	}
	if pack.IsDelta() && best == delta.KPD1 {
		return false, nil
	}

	content, err := s.store.OpenStream(r.Context(), pack)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer content.File.Close()

	front.ServeContent(w, r, pack.Stream.Digest, wire.DeltaMediaType, time.Time{}, content.File)
	return true, nil
}

// encode makes a stream, when it is this one's turn.
func (s *Streams) encode(ctx context.Context, w io.Writer, p Pair, format delta.Format) error {
	release, err := s.AwaitEncoder(ctx, storage.TotalSize([]storage.Blob{p.Target.Blob, p.Base.Blob}))
	if err != nil {
		return err
	}
	defer release()

	target, closeTarget, err := p.Target.Open(ctx, s.store)
	if err != nil {
		return err
	}
	defer closeTarget()

	base, closeBase, err := p.Base.Open(ctx, s.store)
	if err != nil {
		return err
	}
	defer closeBase()

	header := delta.Header{Format: format, Target: p.Target.Key, Base: p.Base.Key, Size: p.Target.Blob.Size}
	return delta.Encode(ctx, w, header, target, base, delta.Options{})
}

// AwaitEncoder takes a slot for encoding objects of some total size.
func (s *Streams) AwaitEncoder(ctx context.Context, size int64) (release func(), err error) {
	slots := s.encoders
	if size <= smallObject {
		slots = s.smallEncoders
	}

	select {
	case slots <- struct{}{}:
		return func() { <-slots }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// DropCompressed removes the cached streams with no base of some packed objects.
// For a newest version the pack is that stream, and an older one is seldom pulled whole.
func (s *Streams) DropCompressed(ctx context.Context, dir string, blobs []storage.Blob) (int64, error) {
	keys := map[streams.Key]bool{}

	for _, blob := range blobs {
		key, err := store.ParseDigest(blob.Digest.Hex())
		if err != nil {
			return 0, err
		}

		description, err := s.describePair(ctx, Pair{Target: holdings.Object{Key: key, Blob: blob}})
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return 0, err
		}
		keys[streamKey(description, delta.KPD1)] = true
	}
	return streams.Remove(dir, keys)
}
