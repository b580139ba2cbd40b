// Package envs serves Karapace's own protocol: version 1 and its extensions, as
// docs/reference/protocol.md describes them.
//
// It has the routes of blobs itself, and mounts those of packages uploads and tags. Package
// holdings says where a push lies and who may see it. In the order of a push:
//   - pushcheck.go answers whether it will be allowed.
//   - blobs.go takes plain objects, and serves a pull.
//   - records.go takes layers and metadata.
//
// adopt.go takes over the original server's data, and gaps.go tells verify what is missing.
package envs

import (
	"errors"
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/replica"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/envs/uploads"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

var api = front.API{Name: "karapace", Resource: "environment"}

// Announcement is the answer to GET /.
func Announcement() wire.Announcement {
	return wire.Announcement{Protocol: 1, Extensions: []wire.Extension{
		wire.Ranges, wire.Tags, wire.Deltas, wire.Uploads,
		wire.Deltas2, wire.Signatures, wire.PushCheck, wire.TagHistory, wire.Installed,
	}}
}

// Server answers the protocol from a store.
type Server struct {
	store   *storage.Store
	streams *deltas.Streams
	replica *replica.Server
}

// New returns a Server.
func New(s *storage.Store, streams *deltas.Streams, r *replica.Server) *Server {
	return &Server{s, streams, r}
}

// originalFolders is where the original's client looks for each kind of blob.
var originalFolders = map[wire.Kind]string{wire.Object: "/objects", wire.Layer: "/layers", wire.Metadata: "/metadata"}

// Mount adds the routes.
func (s *Server) Mount(f *front.Front) {
	handle := func(pattern string, h holdings.Handler) { f.Handle(api, pattern, s.wrap(h)) }

	for kind, originalFolder := range originalFolders {
		blobs := blobRoutes{server: s, kind: kind}

		for _, folder := range []string{"/blobs/" + string(kind), originalFolder} {
			handle("GET "+folder, blobs.list)
			handle("GET "+folder+"/{$}", blobs.list)
			handle("GET "+folder+"/{key...}", blobs.get)
			handle("PUT "+folder+"/{key}", blobs.put)
		}
	}
	handle("GET /deltas/{target}/{base}", s.getDelta)
	handle("POST /"+wire.PushCheckPath, s.checkPush)
	handle("GET /installed/{id}", s.getInstalled)

	uploads.New(s.store, s.streams).Mount(handle)
	tags.New(s.store, s.replica).Mount(handle)
}

// wrap adds what all routes do about a failure.
func (s *Server) wrap(h holdings.Handler) front.Handler {
	return func(w http.ResponseWriter, r *front.Request) error {
		err := h(w, r, holdings.CallerOf(r))

		if errors.Is(err, store.ErrNotFound) && loginMightHelp(r) {
			return r.RequireLogin()
		}
		if storage.IsFull(err) {
			s.streams.FreeRoom()
		}
		return err
	}
}

// loginMightHelp reports whether an anonymous caller should hear 401 in place of
// 404. A pull from a public repository must be able to go on without a delta's
// base or a policy layer, so where there are such, only the first steps ask.
func loginMightHelp(r *front.Request) bool {
	if r.Stranger() {
		return true
	}

	isFirstStep := r.URL.Path == "/registry" || strings.Contains(strings.ToLower(r.URL.Path), "/metadata/")
	isAnonymous := r.RequireLogin() != nil
	return isFirstStep && isAnonymous && !r.MayAll(access.Read, storage.Environments)
}
