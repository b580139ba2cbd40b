package envs

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// smallObject is encoded in a moment, so it need not queue behind a root file system.
const smallObject = 2 << 20

// object is a stored object. The zero value is "no base".
type object struct {
	key  store.Digest
	blob storage.Blob
}

// findObject returns an object that the caller may read and the hub holds.
func (s *Server) findObject(ctx context.Context, c caller, key store.Digest) (object, error) {
	if key.IsZero() {
		return object{}, nil
	}
	h, err := c.find(ctx, s.store.Reader, entryName(wire.Object, key))
	if err != nil {
		return object{}, err
	}
	if len(h.Blobs) == 0 {
		return object{}, store.Errorf(store.ErrNotFound, "this replica has not fetched %s", h.Name)
	}
	return object{key, h.Blobs[0]}, nil
}

// section opens an object for the delta codec. It gives nil for "no base".
func (s *Server) section(ctx context.Context, o object) (*io.SectionReader, func(), error) {
	if o.key.IsZero() {
		return nil, func() {}, nil
	}
	file, err := s.store.OpenLocal(ctx, o.blob)
	if err != nil {
		return nil, nil, err
	}
	return io.NewSectionReader(file, 0, o.blob.Size), func() { _ = file.Close() }, nil
}

// streamKey includes when the objects were stored, so that a push that repairs
// one, through any hub, retires the streams that were made from the damaged copy.
func (s *Server) streamKey(ctx context.Context, target, base object) (streams.Key, error) {
	var description string
	for _, o := range []object{target, base} {
		if o.key.IsZero() {
			continue
		}
		content, err := s.store.Open(ctx, o.blob)
		if err != nil {
			return "", err
		}
		_ = content.File.Close()
		description += fmt.Sprintln(o.key, content.Stored.UnixNano())
	}
	return streams.KeyOf(description), nil
}

func (s *Server) getDelta(w http.ResponseWriter, r *front.Request, c caller) error {
	targetKey, err := store.ParseDigest(r.PathValue("target"))
	if err != nil {
		return err
	}
	var baseKey wire.Base
	if baseKey.UnmarshalText([]byte(r.PathValue("base"))) != nil || targetKey.IsZero() {
		return store.Errorf(store.ErrNotFound, "a stream is at /deltas/TARGET/BASE, where BASE is a key or none")
	}
	ctx := r.Context()
	base, err := s.findObject(ctx, c, store.Digest(baseKey))
	if err != nil {
		return err
	}
	if h, err := c.find(ctx, s.store.Reader, entryName(wire.Object, targetKey)); err == nil && s.wanted(ctx, h) {
		if err := s.awaitObject(ctx, h.Repo, targetKey, base); err != nil {
			return err
		}
	}
	target, err := s.findObject(ctx, c, targetKey)
	if err != nil {
		return err
	}
	key, err := s.streamKey(ctx, target, base)
	if err != nil {
		return err
	}
	stream, err := s.streams.Get(key, func(ctx context.Context, w io.Writer) error { return s.encode(ctx, w, target, base) })
	if err != nil {
		return err
	}
	defer stream.Close()
	return stream.Serve(w, r)
}

func (s *Server) encode(ctx context.Context, w io.Writer, target, base object) error {
	lane := s.encoders
	if target.blob.Size+base.blob.Size <= smallObject {
		lane = s.smallEncoders
	}
	select {
	case lane <- struct{}{}:
		defer func() { <-lane }()
	case <-ctx.Done():
		return ctx.Err()
	}
	to, closeTarget, err := s.section(ctx, target)
	if err != nil {
		return err
	}
	defer closeTarget()
	from, closeBase, err := s.section(ctx, base)
	if err != nil {
		return err
	}
	defer closeBase()
	return delta.Encode(ctx, w, delta.Header{Target: target.key, Base: base.key, Size: target.blob.Size}, to, from, delta.Options{})
}
