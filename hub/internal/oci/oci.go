// Package oci serves the OCI distribution API under /v2/, also as a replica or a
// mirror. A repository has an entry for each of its blobs, manifests, tags and
// uploads, and serves nothing that it has no entry for. A manifest is accepted
// only with all that it names, except from an origin, which supplies the rest
// on first use.
package oci

import (
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
)

const (
	blobPrefix     = "blob/"
	manifestPrefix = "manifest/"
	uploadPrefix   = "upload/"
	// markerName keeps a repository known after its last manifest is gone, which
	// is how a replica tells "all deleted" from "never heard of it".
	markerName = "repository"

	digestHeader = "Docker-Content-Digest"
)

// Server answers the API from a store.
type Server struct {
	store   *storage.Store
	origins upstream.Origins
}

// New returns a Server.
func New(s *storage.Store, origins upstream.Origins) *Server { return &Server{s, origins} }

// call is a request to a repository. Its argument is the last part of the path.
type call struct {
	*front.Request
	repo     storage.Repo
	argument string
}

type route struct {
	method, folder string
	action         access.Action
	// unknown is the error code for a 404.
	unknown string
	handle  func(*Server, http.ResponseWriter, call) error
}

var routes = []route{
	{http.MethodGet, "/manifests", access.Read, "MANIFEST_UNKNOWN", (*Server).getManifest},
	{http.MethodPut, "/manifests", access.Write, "MANIFEST_UNKNOWN", (*Server).putManifest},
	{http.MethodDelete, "/manifests", access.Delete, "MANIFEST_UNKNOWN", (*Server).deleteManifest},
	{http.MethodGet, "/blobs", access.Read, "BLOB_UNKNOWN", (*Server).getBlob},
	{http.MethodDelete, "/blobs", access.Delete, "BLOB_UNKNOWN", (*Server).deleteBlob},
	{http.MethodPost, "/blobs", access.Write, "BLOB_UPLOAD_UNKNOWN", (*Server).startUpload},
	{http.MethodPost, "/blobs/uploads", access.Write, "BLOB_UPLOAD_UNKNOWN", (*Server).startUpload},
	{http.MethodGet, "/blobs/uploads", access.Write, "BLOB_UPLOAD_UNKNOWN", (*Server).getUpload},
	{http.MethodPatch, "/blobs/uploads", access.Write, "BLOB_UPLOAD_UNKNOWN", (*Server).patchUpload},
	{http.MethodPut, "/blobs/uploads", access.Write, "BLOB_UPLOAD_UNKNOWN", (*Server).finishUpload},
	{http.MethodDelete, "/blobs/uploads", access.Write, "BLOB_UPLOAD_UNKNOWN", (*Server).cancelUpload},
	{http.MethodGet, "/tags", access.Read, "NAME_UNKNOWN", (*Server).listTags},
	{http.MethodGet, "/referrers", access.Read, "NAME_UNKNOWN", (*Server).listReferrers},
}

// Mount adds the routes. challenge gives WWW-Authenticate, as in front.API.
func (s *Server) Mount(f *front.Front, challenge func(*front.Request) string) {
	api := front.API{Name: "oci", WriteError: WriteError, Challenge: challenge}
	f.Handle(api, "GET /v2/{$}", func(w http.ResponseWriter, r *front.Request) error {
		announce(w)
		// Clients learn how to log in from this answer, and only from a 401.
		if err := r.RequireLogin(); err != nil && r.Header.Get("Authorization") == "" {
			return err
		}
		return front.WriteJSON(w, http.StatusOK, struct{}{})
	})
	f.Handle(api, "GET /v2/_catalog", s.listRepositories)
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodPost, http.MethodPatch, http.MethodDelete} {
		f.Handle(api, method+" /v2/{path...}", func(w http.ResponseWriter, r *front.Request) error { return s.dispatch(w, r, method) })
	}
}

func announce(w http.ResponseWriter) {
	w.Header().Set("Docker-Distribution-Api-Version", "registry/2.0")
}

// dispatch reads the path from its end, since a repository's name has slashes.
func (s *Server) dispatch(w http.ResponseWriter, r *front.Request, method string) error {
	announce(w)
	path := r.PathValue("path")
	last := strings.LastIndexByte(path, '/')
	status := http.StatusNotFound
	for _, route := range routes {
		name, fits := strings.CutSuffix(path[:max(last, 0)], route.folder)
		if !fits {
			continue
		}
		if status = http.StatusMethodNotAllowed; route.method != method {
			continue
		}
		repo, err := ParseRepo(name)
		if err == nil {
			err = r.Authorize(route.action, repo)
		}
		if err == nil {
			err = route.handle(s, w, call{r, repo, path[last+1:]})
		}
		return withCode(err, route.unknown)
	}
	return front.Errorf(status, "the OCI API has no %s at %.200q; check the URL", method, r.URL.Path).WithCode("UNSUPPORTED")
}
