package rig

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

var plainRoute = regexp.MustCompile(`^/(?:blobs/(Object|Layer|Metadata)(?:/([^/]+))?|(objects|layers|metadata)(?:/([^/]*))?)$`)

// PlainServer behaves as the original's server was recorded to, faults included:
// it checks nothing, keeps an interrupted upload, ignores Range, Content-Encoding
// and If-Match, sends no ETag, and gives HEAD a length of 0.
func PlainServer(dir string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := func(status int, mediaType string, body []byte) {
			if r.Method == http.MethodHead && status != http.StatusMethodNotAllowed {
				body = nil
			} else {
				w.Header().Set("Content-Type", mediaType)
			}
			w.Header().Set("Content-Length", strconv.Itoa(len(body)))
			w.WriteHeader(status)
			_, _ = w.Write(body)
		}
		const text = "text/plain; charset=UTF-8"
		path, mediaType := filepath.Join(dir, "registry.json"), "application/json"
		switch route := plainRoute.FindStringSubmatch(r.URL.Path); {
		case r.URL.Path == "/health":
			answer(http.StatusOK, text, []byte(`{"status":"ok"}`))
			return
		case route != nil:
			kind := route[1] + map[string]string{"objects": "Object", "layers": "Layer", "metadata": "Metadata"}[route[3]]
			if path, mediaType = filepath.Join(dir, "blobs", kind, route[2]+route[4]), "application/octet-stream"; route[2]+route[4] == "" {
				answer(http.StatusOK, "application/json", listKeys(path))
				return
			}
		case r.URL.Path != "/registry":
			answer(http.StatusNotFound, text, []byte("not found"))
			return
		}
		switch {
		case r.Method == http.MethodPut:
			body, _ := io.ReadAll(r.Body)
			if err := replaceFile(path, body); err != nil {
				answer(http.StatusInternalServerError, text, []byte(err.Error()))
			} else {
				answer(http.StatusOK, text, []byte("ok"))
			}
		case r.Method == http.MethodGet || r.Method == http.MethodHead && r.URL.Path != "/registry":
			if body, err := os.ReadFile(path); err != nil {
				answer(http.StatusNotFound, text, []byte("not found"))
			} else {
				answer(http.StatusOK, mediaType, body)
			}
		default:
			answer(http.StatusMethodNotAllowed, text, []byte("method not allowed"))
		}
	})
}

func listKeys(dir string) []byte {
	keys := []string{}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			keys = append(keys, entry.Name())
		}
	}
	data, _ := json.Marshal(keys)
	return data
}

func replaceFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".")
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Write(data); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
