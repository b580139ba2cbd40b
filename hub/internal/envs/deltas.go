package envs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// smallObject is encoded in a moment, so it need not queue behind a root file system.
const smallObject = 2 << 20

// pair is what a delta stream leads to, and from.
type pair struct{ target, base object }

// getDelta answers GET /deltas/TARGET/BASE. It prefers a stream that exists to making one:
// first from the cache, which has what was pushed, and then the form in which the target rests.
func (s *Server) getDelta(w http.ResponseWriter, r *front.Request, c caller) error {
	ctx := r.Context()

	p, err := s.pairInPath(r, c)
	if err != nil {
		return err
	}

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

	stream, err := s.streams.Get(key, func(ctx context.Context, w io.Writer) error {
		return s.encode(ctx, w, p, formats[0])
	})
	if err != nil {
		return err
	}
	defer stream.Close()

	return stream.Serve(w, r)
}

func (s *Server) pairInPath(r *front.Request, c caller) (p pair, err error) {
	ctx := r.Context()

	var baseKey wire.Base
	targetKey, targetErr := store.ParseDigest(r.PathValue("target"))
	baseErr := baseKey.UnmarshalText([]byte(r.PathValue("base")))
	if targetErr != nil || baseErr != nil || targetKey.IsZero() {
		return p, store.Errorf(store.ErrNotFound, "a stream is at /deltas/TARGET/BASE, where BASE is a key or none")
	}

	p.base, err = s.findObject(ctx, c, store.Digest(baseKey))
	if err != nil {
		return p, err
	}

	held, err := c.find(ctx, s.store.Reader, entryName(wire.Object, targetKey))
	if err == nil && s.awaitsPrimary(ctx, held) {
		if err := s.fetchObjectBriefly(ctx, held.Repo, targetKey, p.base); err != nil {
			return p, err
		}
	}

	p.target, err = s.findObject(ctx, c, targetKey)
	return p, err
}

// acceptedFormats returns the formats in which the client may get a stream, the best first.
// Release 0.1.0 reads only the first format, and without a base the second gains nothing.
func acceptedFormats(r *front.Request, p pair) []delta.Format {
	newest, _ := strconv.Atoi(r.URL.Query().Get(wire.DeltaFormatParameter))
	if newest >= 2 && !p.base.isNone() {
		return []delta.Format{delta.KPD2, delta.KPD1}
	}
	return []delta.Format{delta.KPD1}
}

// chooseStream returns the key of the best stream that the cache has, or else that of the one to make.
func (s *Server) chooseStream(ctx context.Context, p pair, formats []delta.Format) (streams.Key, bool, error) {
	description, err := s.describePair(ctx, p)
	if err != nil {
		return "", false, err
	}

	for _, format := range formats {
		if key := streamKey(description, format); s.streams.Has(key) {
			return key, true, nil
		}
	}
	return streamKey(description, formats[0]), false, nil
}

// describePair includes when the objects were uploaded, so that a push that repairs
// one, through any hub, retires the streams that were made from the damaged copy.
func (s *Server) describePair(ctx context.Context, p pair) (description string, err error) {
	for _, o := range []object{p.target, p.base} {
		if o.isNone() {
			continue
		}

		uploaded, err := s.store.UploadedAt(ctx, o.blob)
		if err != nil {
			return "", err
		}
		description += fmt.Sprintln(o.key, uploaded.UnixNano())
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
func (s *Server) servePack(w http.ResponseWriter, r *front.Request, p pair, best delta.Format) (bool, error) {
	pack, found, err := s.store.PackOf(r.Context(), p.target.blob.Digest)
	if err != nil || !found || !pack.IsSound() || pack.Base != p.base.blob {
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
func (s *Server) encode(ctx context.Context, w io.Writer, p pair, format delta.Format) error {
	release, err := s.awaitEncoder(ctx, storage.TotalSize([]storage.Blob{p.target.blob, p.base.blob}))
	if err != nil {
		return err
	}
	defer release()

	target, closeTarget, err := s.openObject(ctx, p.target)
	if err != nil {
		return err
	}
	defer closeTarget()

	base, closeBase, err := s.openObject(ctx, p.base)
	if err != nil {
		return err
	}
	defer closeBase()

	header := delta.Header{Format: format, Target: p.target.key, Base: p.base.key, Size: p.target.blob.Size}
	return delta.Encode(ctx, w, header, target, base, delta.Options{})
}

// awaitEncoder takes a slot for encoding objects of some total size.
func (s *Server) awaitEncoder(ctx context.Context, size int64) (release func(), err error) {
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
