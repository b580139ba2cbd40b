// Package uploads takes objects as delta streams that can be resumed, on any hub that shares
// the data. An object shows only once all of it has been checked against its key.
package uploads

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// Server answers the routes of uploads.
type Server struct {
	store    *storage.Store
	streams  *deltas.Streams
	arrivals arrivals
}

// New returns a Server.
func New(s *storage.Store, streams *deltas.Streams) *Server {
	return &Server{store: s, streams: streams}
}

// Mount adds the routes.
func (s *Server) Mount(handle func(pattern string, h holdings.Handler)) {
	handle("HEAD /uploads/{key}", s.headUpload)
	handle("PUT /uploads/{key}", s.putUpload)
}

// upload is one caller's attempts at one object. What a broken attempt rebuilt
// is stored as a blob, a piece, so any hub can go on from it and GC tidies up.
type upload struct {
	repo   storage.Repo
	target store.Digest
}

func (u upload) entryName() string { return storage.UploadPrefix + u.target.String() }

func (u upload) pieces(ctx context.Context, r storage.Reader) ([]storage.Blob, error) {
	entry, err := r.Get(ctx, u.repo, u.entryName())
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return entry.Blobs, err
}

// headUpload answers HEAD /uploads/KEY with how much of the object the hub holds.
func (s *Server) headUpload(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	key, err := Key(r)
	if err != nil {
		return err
	}

	u := upload{c.Pool, key}
	s.arrivals.await(r.Context(), u)

	pieces, err := u.pieces(r.Context(), s.store.Reader)
	if err != nil {
		return err
	}

	w.Header().Set(wire.OffsetHeader, strconv.FormatInt(storage.TotalSize(pieces), 10))
	return nil
}

// putUpload answers PUT /uploads/KEY, whose body is a delta stream.
func (s *Server) putUpload(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	key, err := Key(r)
	if err != nil {
		return err
	}

	// The client's leaving cancels the request, and that is when a piece has to be saved.
	ctx := context.WithoutCancel(r.Context())
	u := upload{c.Pool, key}

	failure := s.receive(ctx, r, c, u)
	if failure == nil {
		return holdings.Acknowledge(w)
	}
	if !spoilsUpload(failure) {
		return failure
	}

	err = s.store.Update(ctx, u.repo, func(tx *storage.Tx) error { return tx.Delete(ctx, u.repo, u.entryName()) })
	if err != nil {
		return err
	}
	return front.Errorf(http.StatusBadRequest,
		"the upload does not give %s, so send the whole object: %v", key, failure)
}

// spoilsUpload reports a failure after which the pieces so far cannot be trusted.
func spoilsUpload(err error) bool {
	classes := []error{delta.ErrMalformed, io.ErrUnexpectedEOF, storage.ErrMismatch, store.ErrNotFound}
	return slices.ContainsFunc(classes, func(class error) bool { return errors.Is(err, class) })
}

// receive is one attempt. It ends with the object stored, or with a further piece and an error.
func (s *Server) receive(ctx context.Context, r *front.Request, c holdings.Caller, u upload) error {
	arrival := s.arrivals.begin(u, r)
	defer arrival.end()

	stream, err := s.streams.Record(r.Body)
	if err != nil {
		return err
	}
	defer stream.Discard()

	if !stream.IsWholeDelta() {
		// A pusher compresses only as much as its own link needs, which is too little to pass on.
		stream.Discard()
	}

	pieces, err := s.admitStream(ctx, u, stream.Header)
	if err != nil {
		return err
	}

	base, baseContent, closeBase, err := s.openUploadBase(ctx, c, stream.Header.Base)
	if err != nil {
		return err
	}
	defer closeBase()

	out, err := s.store.NewWriter(ctx, storage.BLAKE3)
	if err != nil {
		return err
	}
	defer out.Discard()

	if !base.IsNone() {
		out.BypassCache() // Those who pull this update get the stream that is arriving.
	}

	err = delta.Decode(ctx, out, stream, stream.Header, baseContent, nil)
	arrival.storing.Store(true)
	if r.BodyBroke() {
		return s.suspend(ctx, u, pieces, out)
	}
	if err != nil {
		return err
	}
	if err := stream.ExpectEnd(); err != nil {
		return err
	}

	blob, err := s.commitObject(ctx, u.target, pieces, out)
	if err != nil {
		return err
	}
	if err := s.finish(ctx, u, stream.EntryFor(blob)); err != nil {
		return err
	}

	s.streams.Keep(ctx, stream, deltas.Pair{Target: holdings.Object{Key: u.target, Blob: blob}, Base: base})
	return nil
}

// admitStream checks a stream's header, and returns the pieces that it goes on from.
func (s *Server) admitStream(ctx context.Context, u upload, header delta.Header) (pieces []storage.Blob, err error) {
	if header.Target != u.target {
		return nil, store.Errorf(delta.ErrMalformed, "the stream is for %s", header.Target)
	}

	if err := s.store.Admit(header.Size); err != nil {
		return nil, err
	}

	// Pieces count against the quotas already, also those that a stream from the start will replace.
	pieces, err = u.pieces(ctx, s.store.Reader)
	if err != nil {
		return nil, err
	}
	held := storage.TotalSize(pieces)

	growth := storage.Blob{Digest: storage.DigestOf(u.target), Size: header.Size - held}
	if err := s.store.AdmitBlob(ctx, u.repo, growth); err != nil {
		return nil, err
	}

	if header.Start == 0 {
		return nil, nil
	}
	if header.Start != held {
		return nil, front.Errorf(http.StatusConflict,
			"the stream starts at %d and the hub holds %d bytes; ask for the offset again", header.Start, held)
	}
	return pieces, nil
}

func (s *Server) openUploadBase(
	ctx context.Context, c holdings.Caller, key store.Digest,
) (base holdings.Object, content *io.SectionReader, release func(), err error) {
	base, err = c.FindObject(ctx, s.store.Reader, key)
	if err == nil {
		content, release, err = base.Open(ctx, s.store)
	}

	if errors.Is(err, store.ErrNotFound) {
		err = front.Errorf(http.StatusPreconditionFailed, "the hub lacks the base %s; send the object without one", key)
	}
	return base, content, release, err
}

// suspend keeps what a broken attempt rebuilt, unless another attempt got further.
func (s *Server) suspend(ctx context.Context, u upload, pieces []storage.Blob, out *storage.Writer) error {
	if out.Size() > 0 {
		piece, err := out.Commit(ctx, storage.Digest{})
		if err != nil {
			return err
		}
		pieces = append(pieces, piece)
	}
	offset := storage.TotalSize(pieces)

	err := s.store.Update(ctx, u.repo, func(tx *storage.Tx) error {
		held, err := u.pieces(ctx, tx.Reader)
		if err != nil || storage.TotalSize(held) >= offset {
			return err
		}
		return tx.Put(ctx, u.repo, storage.Entry{Name: u.entryName(), Life: storage.Part, Blobs: pieces})
	})
	if err != nil {
		return err
	}

	return front.Errorf(http.StatusRequestTimeout,
		"the upload broke off at byte %d of the object; ask for the offset and go on", offset)
}

// commitObject verifies and stores an object. Only a resumed upload is written twice.
func (s *Server) commitObject(
	ctx context.Context, key store.Digest, pieces []storage.Blob, last *storage.Writer,
) (storage.Blob, error) {
	if len(pieces) == 0 {
		return last.Commit(ctx, storage.DigestOf(key))
	}

	whole, err := s.store.Join(ctx, storage.BLAKE3, pieces, last)
	if err != nil {
		return storage.Blob{}, err
	}
	defer whole.Discard()

	return whole.Commit(ctx, storage.DigestOf(key))
}

// finish puts the object's entry in the place of the upload's.
func (s *Server) finish(ctx context.Context, u upload, entry storage.Entry) error {
	return s.store.Update(ctx, u.repo, func(tx *storage.Tx) error {
		if err := tx.Delete(ctx, u.repo, u.entryName()); err != nil {
			return err
		}
		return tx.Put(ctx, u.repo, entry)
	})
}

// Key authorises an upload and returns the key in its path.
func Key(r *front.Request) (store.Digest, error) {
	if err := r.Authorize(access.Upload, storage.Repo{}); err != nil {
		return store.Digest{}, err
	}
	return store.ParseDigest(r.PathValue("key"))
}
