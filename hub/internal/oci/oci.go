// Package oci serves the OCI distribution API under /v2/, also as a replica or a
// mirror. A repository has an entry for each of its blobs, manifests, tags and
// uploads, and serves nothing that it has no entry for. A manifest is accepted
// only with all that it names, except from an origin, which supplies the rest
// on first use.
package oci

import (
	"cmp"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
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

func withCode(err error, unknown string) error {
	refusal, refused := errors.AsType[*front.Error](err)
	switch {
	case errors.Is(err, store.ErrNotFound), refused && refusal.Status == http.StatusNotFound:
		return front.Errorf(http.StatusNotFound, "%v", err).WithCode(unknown)
	case errors.Is(err, storage.ErrMismatch):
		return invalid("DIGEST_INVALID", "%v", err)
	}
	return err
}

func invalid(code, format string, args ...any) error {
	return front.Errorf(http.StatusBadRequest, format, args...).WithCode(code)
}

var codeOfStatus = map[int]string{
	http.StatusBadRequest:            "BLOB_UPLOAD_INVALID",
	http.StatusUnauthorized:          "UNAUTHORIZED",
	http.StatusForbidden:             "DENIED",
	http.StatusRequestEntityTooLarge: "SIZE_INVALID",
	http.StatusTooManyRequests:       "TOOMANYREQUESTS",
	http.StatusBadGateway:            "UNAVAILABLE",
	http.StatusServiceUnavailable:    "UNAVAILABLE",
}

// WriteError writes OCI's error body.
func WriteError(w http.ResponseWriter, _ *front.Request, e *front.Error) {
	type item struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	}
	announce(w)
	_ = front.WriteJSON(w, e.Status, struct {
		Errors []item `json:"errors"`
	}{[]item{{cmp.Or(e.Code, codeOfStatus[e.Status], "UNKNOWN"), e.Message}}})
}

const nameComponent = `[a-z0-9]+(?:(?:\.|_|__|-+)[a-z0-9]+)*`

var (
	namePattern = regexp.MustCompile(`^` + nameComponent + `(?:/` + nameComponent + `)*$`)
	tagPattern  = regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9._-]{0,127}$`)
)

// ParseRepo accepts the names that the specification allows.
func ParseRepo(name string) (storage.Repo, error) {
	if len(name) > 255 || !namePattern.MatchString(name) {
		return storage.Repo{}, invalid("NAME_INVALID", "%.80q is not a repository name: use up to 255 lower-case letters and digits, joined by '/', '.', '_' or '-'", name)
	}
	return storage.Repo{Protocol: storage.Images, Name: name}, nil
}

func parseDigest(text string) (storage.Digest, error) {
	digest, err := storage.ParseDigest(text)
	if err != nil {
		return digest, invalid("DIGEST_INVALID", "%v", err)
	}
	return digest, nil
}

// Reference names a manifest by its digest or by a tag.
type Reference struct {
	digest storage.Digest
	tag    string
}

// ParseReference accepts a digest or a tag.
func ParseReference(text string) (Reference, error) {
	if strings.Contains(text, ":") {
		digest, err := parseDigest(text)
		return Reference{digest: digest}, err
	}
	if !tagPattern.MatchString(text) {
		return Reference{}, invalid("MANIFEST_INVALID", "%.80q is not a tag: use up to 128 letters, digits, '.', '_' and '-'", text)
	}
	return Reference{tag: text}, nil
}

func (r Reference) String() string {
	if r.tag != "" {
		return r.tag
	}
	return r.digest.String()
}

func (r Reference) entryName() string {
	if r.tag != "" {
		return storage.TagPrefix + r.tag
	}
	return manifestPrefix + r.digest.String()
}
