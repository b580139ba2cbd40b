// Package envs serves Karapace's own protocol: version 1 and its extensions, as
// docs/reference/protocol.md describes them.
//
// Blob requests name no repository. An upload therefore goes to its sender's
// pool, and setting a tag enters the environment with all its parts in the
// repository of the tag's name. A caller can read a blob that is in their own
// pool or in a repository that they may read, and can tag only what they can read.
package envs

import (
	"errors"
	"net/http"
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
