package envs

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// upload is one caller's attempts at one object. What a broken attempt rebuilt
// is stored as a blob, a piece, so any hub can go on from it and GC tidies up.
type upload struct {
	*Server
	pool storage.Repo
	key  store.Digest
}

func (u upload) name() string { return "upload/" + u.key.String() }

func (u upload) pieces(ctx context.Context, r storage.Reader) ([]storage.Blob, error) {
	entry, err := r.Get(ctx, u.pool, u.name())
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return entry.Blobs, err
}

func (s *Server) headUpload(w http.ResponseWriter, r *front.Request, c caller) error {
	key, err := uploadKey(r)
	if err != nil {
		return err
	}
	u := upload{s, c.pool, key}
	s.arrivals.await(r.Context(), u)
	pieces, err := u.pieces(r.Context(), s.store.Reader)
	w.Header().Set(wire.OffsetHeader, strconv.FormatInt(storage.TotalSize(pieces), 10))
	return err
}

func (s *Server) putUpload(w http.ResponseWriter, r *front.Request, c caller) error {
	key, err := uploadKey(r)
	if err != nil {
		return err
	}
	// The client's leaving cancels the request, and that is when a piece has to be saved.
	ctx, u := context.WithoutCancel(r.Context()), upload{s, c.pool, key}
	err = u.receive(ctx, r, c)
	if errors.Is(err, delta.ErrMalformed) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, storage.ErrMismatch) || errors.Is(err, store.ErrNotFound) {
		if err := s.store.Update(ctx, u.pool, func(tx *storage.Tx) error { return tx.Delete(ctx, u.pool, u.name()) }); err != nil {
			return err
		}
		return front.Errorf(http.StatusBadRequest, "the upload does not give %s, so send the whole object: %v", key, err)
	}
	return acknowledge(w, err)
}

func (u upload) receive(ctx context.Context, r *front.Request, c caller) error {
	arrival := u.arrivals.begin(u, r)
	defer arrival.end()
	body := &recorder{r: r.Body}
	defer body.discard()
	header, err := body.readHeader(u.streams)
	if err != nil {
		return err
	}
	if header.Base.IsZero() || header.Start > 0 {
		// A pusher compresses only as much as its own link needs.
		body.discard()
	}
	if header.Target != u.key {
		return store.Errorf(delta.ErrMalformed, "the stream is for %s", header.Target)
	}
	if err := u.store.Admit(header.Size); err != nil {
		return err
	}
	var pieces []storage.Blob
	if header.Start > 0 {
		if pieces, err = u.pieces(ctx, u.store.Reader); err != nil {
			return err
		}
	}
	if held := storage.TotalSize(pieces); held != header.Start {
		return front.Errorf(http.StatusConflict, "the stream starts at %d and the hub holds %d bytes; ask for the offset again", header.Start, held)
	}
	base, err := u.findObject(ctx, c, header.Base)
	var from *io.SectionReader
	var closeBase func()
	if err == nil {
		from, closeBase, err = u.section(ctx, base)
	}
	if errors.Is(err, store.ErrNotFound) {
		return front.Errorf(http.StatusPreconditionFailed, "the hub lacks the base %s; send the object without one", header.Base)
	}
	if err != nil {
		return err
	}
	defer closeBase()

	out, err := u.store.NewWriter(storage.BLAKE3)
	if err != nil {
		return err
	}
	defer out.Discard()
	if !header.Base.IsZero() {
		out.BypassCache() // Those who pull this update get the stream that is arriving.
	}
	err = delta.Decode(ctx, out, body, header, from, nil)
	arrival.storing.Store(true)
	if r.BodyBroke() {
		return u.suspend(ctx, pieces, out)
	}
	if err == nil {
		err = body.expectEnd()
	}
	if err != nil {
		return err
	}
	blob, err := u.complete(ctx, pieces, out)
	if err == nil {
		u.keepStream(ctx, body, object{u.key, blob}, base)
	}
	return err
}

// suspend keeps what a broken attempt rebuilt, unless another attempt got further.
func (u upload) suspend(ctx context.Context, pieces []storage.Blob, out *storage.Writer) error {
	if out.Size() > 0 {
		piece, err := out.Commit(ctx, storage.Digest{})
		if err != nil {
			return err
		}
		pieces = append(pieces, piece)
	}
	err := u.store.Update(ctx, u.pool, func(tx *storage.Tx) error {
		held, err := u.pieces(ctx, tx.Reader)
		if err != nil || storage.TotalSize(held) >= storage.TotalSize(pieces) {
			return err
		}
		return tx.Put(ctx, u.pool, storage.Entry{Name: u.name(), Life: storage.Part, Blobs: pieces})
	})
	if err != nil {
		return err
	}
	return front.Errorf(http.StatusRequestTimeout, "the upload broke off at byte %d of the object; ask for the offset and go on", storage.TotalSize(pieces))
}

// complete verifies and stores the object. Only a resumed upload is written twice.
func (u upload) complete(ctx context.Context, pieces []storage.Blob, out *storage.Writer) (storage.Blob, error) {
	if len(pieces) > 0 {
		whole, err := u.store.Join(ctx, storage.BLAKE3, pieces, out)
		if err != nil {
			return storage.Blob{}, err
		}
		defer whole.Discard()
		out = whole
	}
	blob, err := out.Commit(ctx, storage.DigestOf(u.key))
	if err != nil {
		return blob, err
	}
	return blob, u.store.Update(ctx, u.pool, func(tx *storage.Tx) error {
		if err := tx.Delete(ctx, u.pool, u.name()); err != nil {
			return err
		}
		return tx.Put(ctx, u.pool, objectEntry(u.key, blob))
	})
}
