// Package envs serves Karapace's own protocol: version 1 and its extensions, as
// docs/reference/protocol.md describes them.
//
// A push sends objects, then layers, then the environment's metadata, and then sets a
// tag. Only that last request names a repository. So an upload first goes to its
// sender's pool, a repository named @ACCOUNT, and setting the tag copies the environment's
// entries, with all its parts, into the repository of the tag's name. A caller can read
// a blob that is in their own pool or in a repository that they may read, and can tag
// only what they can read.
//
// Mount lists the routes. The files, in the order of a push:
//   - pushcheck.go answers whether a push will be allowed.
//   - blobs.go and uploads.go take objects, plain or as resumable delta streams.
//   - records.go takes layers and metadata, which describe.go checks.
//   - tagroutes.go and registry.go change tags, through tags.go and parts.go.
//   - blobs.go and deltas.go serve a pull, and history.go what happened to tags.
//
// caller.go and holding.go say who may see which copy of a blob. The replica_ files
// copy from a primary hub, adopt.go from the original server's data, and the rest
// tell packing, verify and the web page about environments.
package envs

import (
	"errors"
	"net/http"
	"strings"
	"sync"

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
	return wire.Announcement{Protocol: 1, Extensions: []wire.Extension{
		wire.Ranges, wire.Tags, wire.Deltas, wire.Uploads,
		wire.Deltas2, wire.Signatures, wire.PushCheck, wire.TagHistory, wire.Installed,
	}}
}

// Server answers the protocol from a store.
type Server struct {
	store   *storage.Store
	origins upstream.Origins
	// streams is nil in a process that does not serve.
	streams *streams.Cache
	// An encoder takes about 60 MB, so each needs a slot. Small objects have one of their own.
	encoders, smallEncoders chan struct{}
	arrivals                arrivals
	// packing is held during a run of Pack.
	packing sync.Mutex
}

// New returns a Server that makes at most encoders large streams at a time.
func New(s *storage.Store, origins upstream.Origins, cache *streams.Cache, encoders int) *Server {
	return &Server{
		store:         s,
		origins:       origins,
		streams:       cache,
		encoders:      make(chan struct{}, encoders),
		smallEncoders: make(chan struct{}, 1),
	}
}

// originalFolders is where the original's client looks for each kind of blob.
var originalFolders = map[wire.Kind]string{wire.Object: "/objects", wire.Layer: "/layers", wire.Metadata: "/metadata"}

// Mount adds the routes.
func (s *Server) Mount(f *front.Front) {
	handle := func(pattern string, h handler) { f.Handle(api, pattern, s.wrap(h)) }

	for kind, originalFolder := range originalFolders {
		blobs := blobRoutes{server: s, kind: kind}

		for _, folder := range []string{"/blobs/" + string(kind), originalFolder} {
			handle("GET "+folder, blobs.list)
			handle("GET "+folder+"/{$}", blobs.list)
			handle("GET "+folder+"/{key...}", blobs.get)
			handle("PUT "+folder+"/{key}", blobs.put)
		}
	}
	handle("GET /registry", s.getRegistry)
	handle("PUT /registry", s.putRegistry)

	// The extensions.
	handle("GET /tags/{ref...}", s.getTag)
	handle("PUT /tags/{ref...}", s.putTag)
	handle("DELETE /tags/{ref...}", s.deleteTag)
	handle("GET /deltas/{target}/{base}", s.getDelta)
	handle("HEAD /uploads/{key}", s.headUpload)
	handle("PUT /uploads/{key}", s.putUpload)
	handle("POST /"+wire.PushCheckPath, s.checkPush)
	handle("GET /"+wire.HistoryPath, s.getHistory)
	handle("GET /installed/{id}", s.getInstalled)
}

// handler is a front.Handler that is told what its caller may see.
type handler func(http.ResponseWriter, *front.Request, caller) error

// wrap adds what all routes do about a failure.
func (s *Server) wrap(h handler) front.Handler {
	return func(w http.ResponseWriter, r *front.Request) error {
		err := h(w, r, callerOf(r))

		if errors.Is(err, store.ErrNotFound) && loginMightHelp(r) {
			return r.RequireLogin()
		}
		if storage.IsFull(err) {
			s.streams.Clear()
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

// acknowledge gives the original server's answer to a write.
func acknowledge(w http.ResponseWriter) error {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = w.Write([]byte("ok"))
	return nil
}

// uploadKey authorises an upload and returns the key in its path.
func uploadKey(r *front.Request) (store.Digest, error) {
	if err := r.Authorize(access.Upload, storage.Repo{}); err != nil {
		return store.Digest{}, err
	}
	return store.ParseDigest(r.PathValue("key"))
}
