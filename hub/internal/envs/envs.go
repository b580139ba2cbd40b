// Package envs serves Karapace's own protocol: version 1 and its extensions, as
// docs/protocol.md describes them.
//
// Blob requests name no repository. An upload therefore goes to its sender's
// pool, and setting a tag enters the environment with all its parts in the
// repository of the tag's name. A caller can read a blob that is in their own
// pool or in a repository that they may read, and can tag only what they can read.
package envs

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

var api = front.API{Name: "karapace", Resource: "environment"}

// Announcement is the answer to GET /.
func Announcement() wire.Announcement {
	return wire.Announcement{Protocol: 1, Extensions: []wire.Extension{wire.Ranges, wire.Tags, wire.Deltas, wire.Uploads}}
}

// Server answers the protocol from a store.
type Server struct {
	store   *storage.Store
	origins upstream.Origins
	// streams is nil in a process that only syncs.
	streams *streams.Cache
	// Each encoder takes about 60 MB. Small objects have a lane of their own.
	encoders, smallEncoders chan struct{}
	arrivals                arrivals
}

// New returns a Server that makes at most encoders large streams at a time.
func New(s *storage.Store, origins upstream.Origins, cache *streams.Cache, encoders int) *Server {
	return &Server{store: s, origins: origins, streams: cache, encoders: make(chan struct{}, encoders), smallEncoders: make(chan struct{}, 1)}
}

// Mount adds the routes.
func (s *Server) Mount(f *front.Front) {
	handle := func(pattern string, handler func(http.ResponseWriter, *front.Request, caller) error) {
		f.Handle(api, pattern, func(w http.ResponseWriter, r *front.Request) error {
			err := handler(w, r, callerOf(r))
			if errors.Is(err, store.ErrNotFound) && loginMightHelp(r) {
				return r.RequireLogin()
			}
			if storage.IsFull(err) {
				s.streams.Clear()
			}
			return err
		})
	}
	for kind, folder := range map[wire.Kind]string{wire.Object: "/objects", wire.Layer: "/layers", wire.Metadata: "/metadata"} {
		routes := blobRoutes{s, kind}
		for _, folder := range []string{folder, "/blobs/" + string(kind)} {
			handle("GET "+folder, routes.list)
			handle("GET "+folder+"/{$}", routes.list)
			handle("GET "+folder+"/{key}", routes.get)
			handle("PUT "+folder+"/{key}", routes.put)
		}
	}
	handle("GET /registry", s.getRegistry)
	handle("PUT /registry", s.putRegistry)
	handle("GET /tags/{ref...}", s.getTag)
	handle("PUT /tags/{ref...}", s.putTag)
	handle("DELETE /tags/{ref...}", s.deleteTag)
	handle("GET /deltas/{target}/{base}", s.getDelta)
	handle("HEAD /uploads/{key}", s.headUpload)
	handle("PUT /uploads/{key}", s.putUpload)
}

// loginMightHelp reports whether an anonymous caller should hear 401 in place of
// 404. A pull from a public repository must be able to go on without a delta's
// base or a policy layer, so where there are such, only the first steps ask.
func loginMightHelp(r *front.Request) bool {
	first := r.URL.Path == "/registry" || strings.Contains(strings.ToLower(r.URL.Path), "/metadata/")
	return r.Stranger() || first && r.RequireLogin() != nil && !r.MayAll(access.Read, storage.Environments)
}

// acknowledge gives the original server's answer to a write.
func acknowledge(w http.ResponseWriter, err error) error {
	if err == nil {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = w.Write([]byte("ok"))
	}
	return err
}

// uploadKey authorises an upload and returns the key in its path.
func uploadKey(r *front.Request) (store.Digest, error) {
	if err := r.Authorize(access.Upload, storage.Repo{}); err != nil {
		return store.Digest{}, err
	}
	return store.ParseDigest(r.PathValue("key"))
}

type blobRoutes struct {
	*Server
	kind wire.Kind
}

func (b blobRoutes) list(w http.ResponseWriter, r *front.Request, c caller) error {
	prefix := string(b.kind) + "/"
	entries, err := b.store.Across(r.Context(), storage.Environments, prefix)
	if err != nil {
		return err
	}
	keys := map[string]bool{}
	for _, entry := range entries {
		if key := strings.TrimPrefix(entry.Name, prefix); !keys[key] && c.reads(entry.Repo) {
			keys[key] = true
		}
	}
	if len(keys) == 0 && r.RequireLogin() != nil {
		return r.RequireLogin()
	}
	return front.WriteJSON(w, http.StatusOK, append([]string{}, slices.Sorted(maps.Keys(keys))...))
}

func (b blobRoutes) get(w http.ResponseWriter, r *front.Request, c caller) error {
	key, err := store.ParseDigest(r.PathValue("key"))
	if err != nil {
		return err
	}
	ctx := r.Context()
	h, err := c.find(ctx, b.store.Reader, entryName(b.kind, key))
	switch head := r.Method == http.MethodHead; {
	case errors.Is(err, store.ErrNotFound) && b.kind == wire.Metadata && !head:
		unreached := b.refresh(r)
		if h, err = c.find(ctx, b.store.Reader, entryName(b.kind, key)); err != nil {
			err = cmp.Or(unreached, err)
		}
	case err != nil:
	case head && b.kind == wire.Layer && h.unchecked() && h.Repo != c.pool:
		err = store.Errorf(store.ErrNotFound, "the hub's %s cannot be checked against its key, so push your own", h.Name)
	case head && b.wanted(ctx, h):
		return b.headWanted(w, r, h.Repo, wire.Blob{Kind: b.kind, Key: key})
	case b.wanted(ctx, h):
		wanted := h
		fetch := func(ctx context.Context) error { return b.fetch(ctx, wanted, wire.Blob{Kind: b.kind, Key: key}) }
		if answered, err := b.origins.Flights.Relay(w, r, h.Name, fetch); answered || err != nil {
			return err
		}
		h, err = c.find(ctx, b.store.Reader, h.Name)
	}
	if err == nil && len(h.Blobs) == 0 {
		err = store.Errorf(store.ErrNotFound, "this former replica never fetched %s; push it", h.Name)
	}
	if err != nil {
		return err
	}
	if r.Method == http.MethodHead {
		// The client is about to skip this blob, so it has to be here when the push ends.
		err = b.store.Touch(ctx, h.Entry)
	} else if b.kind == wire.Metadata && r.Header.Get(upstream.NoCountHeader) != "1" {
		err = b.notePull(ctx, h.Entry)
	}
	if err != nil {
		return err
	}
	if b.kind == wire.Object {
		w.Header().Set("Cache-Control", front.Immutable)
	}
	return front.ServeBlob(w, r, b.store, h.Blobs[0], "application/octet-stream", h.Updated)
}

func (b blobRoutes) put(w http.ResponseWriter, r *front.Request, c caller) error {
	key, err := uploadKey(r)
	if err != nil {
		return err
	}
	ctx := r.Context()
	if b.kind != wire.Object {
		data, err := r.ReadBody(store.MaxRecordSize)
		if err != nil {
			return err
		}
		return acknowledge(w, b.putRecord(ctx, c, wire.Blob{Kind: b.kind, Key: key}, data))
	}
	if err := b.store.Admit(r.ContentLength); err != nil {
		return err
	}
	blob, err := b.store.Put(ctx, storage.BLAKE3, storage.DigestOf(key), r.Body)
	if err != nil {
		return err
	}
	return acknowledge(w, b.store.Set(ctx, c.pool, objectEntry(key, blob)))
}
