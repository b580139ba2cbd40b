package upstream

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

func clientOf(t *testing.T, handler http.HandlerFunc) *Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	connections, err := NewTransport("", time.Minute)
	rig.Check(t, err)
	return &Client{Host: "registry", URL: server.URL, Name: "ci", Password: "password", Transport: connections}
}

func TestADownloadGoesOnAfterCutsAndThroughAGrowingStream(t *testing.T) {
	const content = "0123456789"
	client := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		start, _ := strconv.Atoi(strings.Trim(r.Header.Get("Range"), "bytes=-"))
		w.Header().Set("Etag", `"one"`)
		switch start {
		case 0:
			w.Header().Set("Content-Length", "10")
			_, _ = io.WriteString(w, content[:3])
		case 3:
			w.Header().Set("Content-Range", "bytes 3-5/*")
			w.WriteHeader(http.StatusPartialContent)
			_, _ = io.WriteString(w, content[3:6])
		default:
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(content))
		}
	})
	body, _, err := client.Download(t.Context(), Request{Path: "/"})
	rig.Check(t, err)
	defer body.Close()
	if got, err := io.ReadAll(body); string(got) != content || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestTheTokenFlowRunsOnceAndCredentialsStayWithTheirHost(t *testing.T) {
	storage := clientOf(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "[%s]", r.Header.Get("Authorization")) })
	tokens := 0
	client := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		switch _, password, _ := r.BasicAuth(); {
		case r.URL.String() == "/token?scope=a%2Cb&service=s" && password == "password":
			tokens++
			fmt.Fprint(w, `{"access_token":"granted"}`)
		case r.Header.Get("Authorization") == "Bearer granted":
			http.Redirect(w, r, storage.URL, http.StatusTemporaryRedirect)
		default:
			w.Header().Set("Www-Authenticate", `bearer Realm="http://`+r.Host+`/token", service=s,scope="a,b"`)
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	for range 2 {
		if document, err := client.Fetch(t.Context(), Request{Path: "/blob"}, 100); string(document.Body) != "[]" || tokens != 1 {
			t.Errorf("got %q after %d tokens, %v", document.Body, tokens, err)
		}
	}
}
