package registries

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"time"
)

// Memory is a plain registry with no accounts, for tests that need nothing but Go. As in
// docker-registry, a manifest must name blobs that are there, and is deleted by digest with its tags.
type Memory struct {
	mu           sync.Mutex
	repositories map[string]*repository
}

type repository struct {
	blobs, manifests, uploads map[string][]byte
	// tags lead to digests.
	tags map[string]string
}

type descriptor struct{ MediaType, Digest string }

type manifest struct {
	MediaType string
	Config    descriptor
	Layers    []descriptor
}

func (m manifest) blobs() []descriptor { return append(m.Layers, m.Config) }

type tagList struct {
	Tags []string `json:"tags"`
}

func digestOf(data []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(data)) }

// NewMemory returns an empty registry.
func NewMemory() *Memory { return &Memory{repositories: map[string]*repository{}} }

func (m *Memory) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil || r.URL.Path == "/v2/" {
		return
	}

	// The answer is made under the lock and sent outside it, so that a slow reader holds nobody up.
	answer := httptest.NewRecorder()
	m.answer(answer, r, body)
	maps.Copy(w.Header(), answer.Header())
	w.WriteHeader(answer.Code)
	_, _ = answer.Body.WriteTo(w)
}

func (m *Memory) answer(w http.ResponseWriter, r *http.Request, body []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()

	about := targetOf(r)
	repo := m.repositories[about.repository]
	if repo == nil {
		repo = &repository{map[string][]byte{}, map[string][]byte{}, map[string][]byte{}, map[string]string{}}
		m.repositories[about.repository] = repo
	}

	switch about.folder {
	case "blobs":
		serveContent(w, r, repo.blobs[about.name], "application/octet-stream", "BLOB_UNKNOWN")
	case "blobs/uploads":
		repo.upload(w, r, about, body)
	case "manifests":
		repo.manifest(w, r, about.name, body)
	case "tags":
		_ = json.NewEncoder(w).Encode(tagList{slices.Sorted(maps.Keys(repo.tags))})
	default:
		http.NotFound(w, r)
	}
}

func serveContent(w http.ResponseWriter, r *http.Request, content []byte, mediaType, codeIfMissing string) {
	if content == nil {
		refuse(w, http.StatusNotFound, codeIfMissing, "not known to the registry", "")
		return
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Docker-Content-Digest", digestOf(content))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}

func (repo *repository) upload(w http.ResponseWriter, r *http.Request, about target, body []byte) {
	id := about.name
	if r.Method == http.MethodPost {
		id = rand.Text()
	} else if _, begun := repo.uploads[id]; !begun {
		refuse(w, http.StatusNotFound, "BLOB_UPLOAD_UNKNOWN", "blob upload unknown to registry", "")
		return
	}
	content := append(repo.uploads[id], body...)
	delete(repo.uploads, id)

	switch digest := r.URL.Query().Get("digest"); {
	case r.Method == http.MethodDelete:
		w.WriteHeader(http.StatusNoContent)
	case r.Method != http.MethodPut:
		repo.uploads[id] = content
		w.Header().Set("Location", "/v2/"+about.repository+"/blobs/uploads/"+id+"?_state=signed")
		w.WriteHeader(http.StatusAccepted)
	case digest != digestOf(content):
		refuse(w, http.StatusBadRequest, "DIGEST_INVALID", "provided digest did not match uploaded content", "")
	default:
		repo.blobs[digest] = content
		w.WriteHeader(http.StatusCreated)
	}
}

func (repo *repository) manifest(w http.ResponseWriter, r *http.Request, reference string, body []byte) {
	switch r.Method {
	case http.MethodPut:
		for _, blob := range parseManifest(body).blobs() {
			if repo.blobs[blob.Digest] == nil {
				refuse(w, http.StatusBadRequest, "MANIFEST_BLOB_UNKNOWN", "blob unknown to registry", blob.Digest)
				return
			}
		}
		repo.manifests[digestOf(body)] = body
		repo.tags[reference] = digestOf(body)
		w.WriteHeader(http.StatusCreated)

	case http.MethodDelete:
		if repo.manifests[reference] == nil {
			refuse(w, http.StatusNotFound, "MANIFEST_UNKNOWN", "manifest unknown", "")
			return
		}
		delete(repo.manifests, reference)
		maps.DeleteFunc(repo.tags, func(_, digest string) bool { return digest == reference })
		w.WriteHeader(http.StatusAccepted)

	default:
		if digest, isTag := repo.tags[reference]; isTag {
			reference = digest
		}
		content := repo.manifests[reference]
		serveContent(w, r, content, "application/vnd.oci.image.manifest.v1+json", "MANIFEST_UNKNOWN")
	}
}

func parseManifest(data []byte) (parsed manifest) {
	_ = json.Unmarshal(data, &parsed) // What is no manifest names a config that is not there.
	return parsed
}

// Collect deletes the blobs that no manifest names, and returns the size of those that are left.
func (m *Memory) Collect() (left int) {
	m.mu.Lock()
	defer m.mu.Unlock()

	for _, repo := range m.repositories {
		kept := map[string][]byte{}
		for _, data := range repo.manifests {
			for _, blob := range parseManifest(data).blobs() {
				kept[blob.Digest] = repo.blobs[blob.Digest]
			}
		}

		repo.blobs = kept
		for _, content := range kept {
			left += len(content)
		}
	}
	return left
}
