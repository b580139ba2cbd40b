package registries

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// StandIn is a running Service.
type StandIn struct {
	// Host is its HOST:PORT.
	Host string
	// Pulls counts the manifests that it has served, as Docker Hub does.
	Pulls atomic.Int64
	// Throttled is how many of the next requests for a manifest get a 429 without Retry-After.
	Throttled atomic.Int64

	service  Service
	backend  http.Handler
	storeURL string

	mu       sync.Mutex
	tokens   map[string]grant
	existing map[string]bool
}

// Start runs a stand-in before a plain registry, until the test ends.
func Start(t testing.TB, service Service, backend http.Handler) *StandIn {
	s := &StandIn{service: service, backend: backend, tokens: map[string]grant{}, existing: map[string]bool{}}

	objectStore := httptest.NewServer(http.HandlerFunc(s.serveObject))
	t.Cleanup(objectStore.Close)
	// Go's client keeps credentials for another port of the same host, so the store gets another name.
	s.storeURL = strings.Replace(objectStore.URL, "127.0.0.1", "localhost", 1)

	front := httptest.NewServer(s)
	t.Cleanup(front.Close)
	s.Host = front.Listener.Addr().String()
	return s
}

var route = regexp.MustCompile(`^/v2/(.+?)/(manifests|blobs/uploads|blobs|tags)/([^/]*)$`)

// target is what a request is about.
type target struct{ repository, folder, name string }

func targetOf(r *http.Request) target {
	if found := route.FindStringSubmatch(r.URL.Path); found != nil {
		return target{found[1], found[2], found[3]}
	}
	return target{}
}

func refuse[T any](w http.ResponseWriter, status int, code, message string, detail T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	encoded, _ := json.Marshal(detail)
	fmt.Fprintf(w, `{"errors":[{"code":%q,"message":%q,"detail":%s}]}`, code, message, encoded)
}

func (s *StandIn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Docker-Distribution-Api-Version", "registry/2.0")
	if r.URL.Path == s.service.TokenPath {
		s.issueToken(w, r)
		return
	}

	about := targetOf(r)
	if !s.admit(w, r, about) {
		return
	}

	isManifest := about.folder == "manifests"
	switch known := s.service.Repositories; {
	case about.repository != "" && known != nil && !slices.Contains(known, about.repository):
		refuse(w, http.StatusNotFound, "NAME_UNKNOWN",
			fmt.Sprintf("The repository with name '%s' does not exist in the registry", about.repository), "")
	case isManifest && s.Throttled.Load() > 0:
		s.Throttled.Add(-1)
		refuse(w, http.StatusTooManyRequests, "TOOMANYREQUESTS", "You have reached your pull rate limit", "")
	case isManifest && r.Method == http.MethodDelete && s.service.RefusesDeletes:
		refuse(w, http.StatusMethodNotAllowed, "UNSUPPORTED", "The operation is unsupported.", "")
	case isManifest && r.Method == http.MethodPut:
		s.putManifest(w, r, about)
	case about.folder == "blobs" && r.Method == http.MethodGet && s.service.RedirectsBlobs:
		http.Redirect(w, r, s.storeURL+r.URL.Path+"?signature=signed", http.StatusTemporaryRedirect)
	case about.folder == "tags" && s.service.TagPageSize > 0:
		s.listTags(w, r)
	default:
		if isManifest && r.Method == http.MethodGet && s.ask(http.MethodHead, r.URL.Path).Code == http.StatusOK {
			s.Pulls.Add(1)
		}
		s.backend.ServeHTTP(w, r)
	}
}

func (s *StandIn) serveObject(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Authorization") != "" || r.URL.Query().Get("signature") == "" {
		http.Error(w, "<Error>Only one auth mechanism allowed</Error>", http.StatusBadRequest)
		return
	}
	s.backend.ServeHTTP(w, r)
}

// ask reads something from the plain registry.
func (s *StandIn) ask(method, path string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, "http://"+s.Host+path, nil)
	request.Header.Set("Accept", "application/vnd.oci.image.manifest.v1+json")
	answer := httptest.NewRecorder()
	s.backend.ServeHTTP(answer, request)
	return answer
}

func (s *StandIn) putManifest(w http.ResponseWriter, r *http.Request, about target) {
	data, _ := io.ReadAll(r.Body)
	problem := s.checkManifest(about.repository, data)
	current := s.ask(http.MethodGet, r.URL.Path)

	switch {
	case problem != "" && s.service.NestsDetail:
		refuse(w, http.StatusBadRequest, "MANIFEST_INVALID", "manifest invalid", map[string]string{"message": problem})
	case problem != "":
		refuse(w, http.StatusBadRequest, "MANIFEST_INVALID", "manifest invalid", problem)
	case s.service.ImmutableTags && current.Code == http.StatusOK && !bytes.Equal(current.Body.Bytes(), data):
		refuse(w, http.StatusBadRequest, "TAG_INVALID", fmt.Sprintf(
			"The image tag '%s' already exists and cannot be overwritten because the repository is immutable.", about.name), "")
	default:
		s.mu.Lock()
		s.existing[about.repository] = true
		s.mu.Unlock()

		r.Body = io.NopCloser(bytes.NewReader(data))
		s.backend.ServeHTTP(w, r)
	}
}

// checkManifest returns what the service has against a manifest, or "".
func (s *StandIn) checkManifest(repository string, data []byte) string {
	var parsed manifest
	_ = json.Unmarshal(data, &parsed) // The plain registry refuses what is no JSON.

	if allowed := s.service.ConfigTypes; allowed != nil && !slices.Contains(allowed, parsed.Config.MediaType) {
		return "unknown media type: " + parsed.Config.MediaType
	}
	for _, layer := range parsed.Layers {
		if allowed := s.service.LayerTypes; allowed != nil && !slices.Contains(allowed, layer.MediaType) {
			return "unknown media type: " + layer.MediaType
		}
	}
	if !s.service.ChecksImageConfig || parsed.Config.MediaType != imageConfig {
		return ""
	}

	var config struct {
		Architecture, OS *string
		RootFS           struct {
			Type    string
			DiffIDs []string `json:"diff_ids"`
		}
	}
	err := json.Unmarshal(s.ask(http.MethodGet, "/v2/"+repository+"/blobs/"+parsed.Config.Digest).Body.Bytes(), &config)
	hasLayers := config.RootFS.Type == "layers" && config.RootFS.DiffIDs != nil
	if err != nil || config.Architecture == nil || config.OS == nil || !hasLayers {
		return "config data does not match schema"
	}
	return ""
}

func (s *StandIn) listTags(w http.ResponseWriter, r *http.Request) {
	var page tagList
	_ = json.Unmarshal(s.ask(http.MethodGet, r.URL.Path).Body.Bytes(), &page)
	slices.Sort(page.Tags)
	page.Tags = slices.DeleteFunc(page.Tags, func(tag string) bool { return tag <= r.URL.Query().Get("last") })

	if size := s.service.TagPageSize; len(page.Tags) > size {
		page.Tags = page.Tags[:size]
		w.Header().Set("Link", fmt.Sprintf(`<%s?n=%d&last=%s>; rel="next"`, r.URL.Path, size, page.Tags[size-1]))
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(page)
}
