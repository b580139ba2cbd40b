package envs

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/uploads"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// blobRoutes is the routes of protocol version 1 for one kind of blob.
type blobRoutes struct {
	server *Server
	kind   wire.Kind
}

// list answers GET /blobs/KIND with the keys that the caller may read.
func (b blobRoutes) list(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	prefix := string(b.kind) + "/"
	entries, err := b.server.store.Across(r.Context(), storage.Environments, prefix)
	if err != nil {
		return err
	}

	keys := map[string]bool{}
	for _, entry := range entries {
		key := strings.TrimPrefix(entry.Name, prefix)
		if !keys[key] && c.MayRead(entry.Repo) {
			keys[key] = true
		}
	}

	if len(keys) == 0 {
		if err := r.RequireLogin(); err != nil {
			return err
		}
		return front.WriteJSON(w, http.StatusOK, []string{})
	}
	return front.WriteJSON(w, http.StatusOK, slices.Sorted(maps.Keys(keys)))
}

// put answers PUT /blobs/KIND/KEY.
func (b blobRoutes) put(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	key, err := uploads.Key(r)
	if err != nil {
		return err
	}

	if b.kind == wire.Object {
		err = b.server.putPlainObject(r, c, key)
	} else {
		err = b.putRecord(r, c, key)
	}
	if err != nil {
		return err
	}
	return holdings.Acknowledge(w)
}

func (b blobRoutes) putRecord(r *front.Request, c holdings.Caller, key store.Digest) error {
	data, err := r.ReadBody(store.MaxRecordSize)
	if err != nil {
		return err
	}
	return b.server.putRecord(r.Context(), c, wire.Blob{Kind: b.kind, Key: key}, data)
}

func (s *Server) putPlainObject(r *front.Request, c holdings.Caller, key store.Digest) error {
	ctx := r.Context()
	digest := storage.DigestOf(key)

	if err := s.store.AdmitBlob(ctx, c.Pool, storage.Blob{Digest: digest, Size: r.ContentLength}); err != nil {
		return err
	}

	blob, err := s.store.Put(ctx, storage.BLAKE3, digest, r.Body)
	if err != nil {
		return err
	}
	return s.store.Set(ctx, c.Pool, holdings.ObjectEntry(key, blob))
}

// get answers GET and HEAD /blobs/KIND/KEY. HEAD is how a push asks what it can skip.
func (b blobRoutes) get(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	key, err := b.keyToRead(r)
	if err != nil {
		return err
	}

	blob := wire.Blob{Kind: b.kind, Key: key}
	if r.Method == http.MethodHead {
		return b.server.headBlob(w, r, c, blob)
	}
	return b.server.getBlob(w, r, c, blob)
}

// keyToRead takes text that is no key for a blob that is absent. When the original
// cannot resolve a name it asks for it as an id, and has to hear 404, or 401.
func (b blobRoutes) keyToRead(r *front.Request) (store.Digest, error) {
	text := r.PathValue("key")

	key, err := store.ParseDigest(text)
	if err == nil {
		return key, nil
	}

	// Only an environment's name can have a slash. Anywhere else the path itself is wrong.
	if b.kind != wire.Metadata && strings.Contains(text, "/") {
		return key, err
	}
	return key, store.Errorf(store.ErrNotFound, "the hub has no %s %.80q; check the name or the key", b.kind, text)
}

func (s *Server) headBlob(w http.ResponseWriter, r *front.Request, c holdings.Caller, blob wire.Blob) error {
	ctx := r.Context()

	held, err := c.Find(ctx, s.store.Reader, holdings.Name(blob.Kind, blob.Key))
	if err != nil {
		return err
	}

	if blob.Kind == wire.Layer && held.IsUnchecked() && held.Repo != c.Pool {
		return store.Errorf(store.ErrNotFound,
			"the hub's %s cannot be checked against its key, so push your own", held.Name)
	}
	if s.replica.AwaitsPrimary(ctx, held) {
		return s.replica.HeadAtPrimary(w, r, held.Repo, blob)
	}

	// The client is about to skip this blob, so it has to be here when the push ends.
	if err := s.store.Touch(ctx, held.Entry); err != nil {
		return err
	}
	return s.serveBlob(w, r, blob.Kind, held)
}

func (s *Server) getBlob(w http.ResponseWriter, r *front.Request, c holdings.Caller, blob wire.Blob) error {
	ctx := r.Context()

	held, err := s.findToPull(r, c, blob)
	if err != nil {
		return err
	}

	if s.replica.AwaitsPrimary(ctx, held) {
		answered, err := s.replica.Relay(w, r, held, blob)
		if answered || err != nil {
			return err
		}

		held, err = c.Find(ctx, s.store.Reader, held.Name)
		if err != nil {
			return err
		}
	}

	if blob.Kind == wire.Metadata && r.Header.Get(upstream.NoCountHeader) != "1" {
		if err := s.notePull(ctx, held.Entry); err != nil {
			return err
		}
	}
	return s.serveBlob(w, r, blob.Kind, held)
}

// findToPull is find, after which a replica asks its primary about an environment that it does not know.
func (s *Server) findToPull(r *front.Request, c holdings.Caller, blob wire.Blob) (holdings.Holding, error) {
	name := holdings.Name(blob.Kind, blob.Key)

	held, err := c.Find(r.Context(), s.store.Reader, name)
	if blob.Kind != wire.Metadata || !errors.Is(err, store.ErrNotFound) {
		return held, err
	}

	unreached := s.replica.SyncBriefly(r)
	held, err = c.Find(r.Context(), s.store.Reader, name)
	if err != nil {
		return holdings.Holding{}, cmp.Or(unreached, err)
	}
	return held, nil
}

// notePull counts for an environment's tags too, since a v1 client never asks for one tag.
func (s *Server) notePull(ctx context.Context, environment storage.Entry) error {
	tags, err := s.store.TagsOf(ctx, environment.Repo, environment.Name)
	if err != nil {
		return err
	}

	for _, entry := range append(tags, environment) {
		s.store.NotePull(ctx, entry)
	}
	return nil
}

func (s *Server) serveBlob(w http.ResponseWriter, r *front.Request, kind wire.Kind, held holdings.Holding) error {
	if !held.HasContent() {
		return store.Errorf(store.ErrNotFound, "this former replica never fetched %s; push it", held.Name)
	}

	// Only an object's key is sure to follow from its bytes.
	if kind == wire.Object {
		w.Header().Set("Cache-Control", front.Immutable)
	}
	return front.ServeBlob(w, r, s.store, held.Blobs[0], "application/octet-stream", held.Updated)
}

// getDelta answers GET /deltas/TARGET/BASE.
func (s *Server) getDelta(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	var p deltas.Pair
	var baseKey wire.Base
	ctx := r.Context()

	targetKey, targetErr := store.ParseDigest(r.PathValue("target"))
	baseErr := baseKey.UnmarshalText([]byte(r.PathValue("base")))
	if targetErr != nil || baseErr != nil || targetKey.IsZero() {
		return store.Errorf(store.ErrNotFound, "a stream is at /deltas/TARGET/BASE, where BASE is a key or none")
	}

	var err error
	p.Base, err = c.FindObject(ctx, s.store.Reader, store.Digest(baseKey))
	if err != nil {
		return err
	}

	held, err := c.Find(ctx, s.store.Reader, holdings.Name(wire.Object, targetKey))
	if err == nil && s.replica.AwaitsPrimary(ctx, held) {
		if err := s.replica.FetchObjectBriefly(ctx, held.Repo, targetKey, p.Base); err != nil {
			return err
		}
	}

	p.Target, err = c.FindObject(ctx, s.store.Reader, targetKey)
	if err != nil {
		return err
	}
	return s.streams.Serve(w, r, p)
}
