package transport

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer"
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func parse(t *testing.T, address string) *url.URL {
	parsed, err := url.Parse(address)
	rig.Check(t, err)
	return parsed
}

func clientFor(t *testing.T, address string) *Client {
	client, err := New(Server{URL: parse(t, address), Token: "s3cret"}, transfer.NewLink(t.Context(), transfer.Limits{}))
	rig.Check(t, err)
	return client
}

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

// movedServer redirects /old/NAME with a status, to /new/NAME or else to a fixed path, and records what arrives.
func movedServer(t *testing.T, status int, fixed string) (address string, arrived *atomic.Value) {
	arrived = new(atomic.Value)
	return serve(t, func(w http.ResponseWriter, r *http.Request) {
		name, isOld := strings.CutPrefix(r.URL.Path, "/old/")
		switch {
		case isOld && fixed != "":
			http.Redirect(w, r, fixed, status)
		case isOld:
			http.Redirect(w, r, "/new/"+name, status)
		default:
			body, _ := io.ReadAll(r.Body)
			arrived.Store(r.Method + " " + r.URL.Path + " " + string(body))
		}
	}), arrived
}

func TestARedirectedWriteStaysAWrite(t *testing.T) {
	for _, status := range []int{301, 302, 307, 308} {
		address, arrived := movedServer(t, status, "")
		client := clientFor(t, address)

		_, err := client.Call(t.Context(), Request{Method: "PUT", URL: address + "/old/a", Body: Bytes([]byte("content"))})
		rig.Check(t, err)
		rig.Equal(t, arrived.Load().(string), "PUT /new/a content")

		_, err = transfer.Retry(t.Context(), func() (Answer, error) {
			stream := Stream(strings.NewReader("stream"))
			return client.Call(t.Context(), Request{Method: "PATCH", URL: address + "/old/b", Body: stream})
		})
		rig.Check(t, err)
		rig.Equal(t, arrived.Load().(string), "PATCH /new/b stream")
	}
}

func TestAWriteIsNotSentToALoginPage(t *testing.T) {
	for _, status := range []int{301, 302, 303} {
		address, arrived := movedServer(t, status, "/login?state=signed")
		_, err := clientFor(t, address).Call(t.Context(), Request{Method: "DELETE", URL: address + "/old/a"})

		wantText(t, err, "/login, which is not the same file")
		rig.Equal(t, arrived.Load() == nil, true)
	}
}

func TestCredentialsDoNotFollowARedirect(t *testing.T) {
	elsewhere := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got != "" {
			t.Errorf("another server got %q", got)
		}
		w.WriteHeader(http.StatusUnauthorized)
	})
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, elsewhere+r.URL.Path, http.StatusMovedPermanently)
	})

	for _, header := range []http.Header{nil, {"Authorization": {"Basic b3du"}}} {
		_, err := clientFor(t, address).Call(t.Context(), Request{URL: address + "/a", Header: header})
		wantText(t, err, "it redirects to "+elsewhere)
	}
}

func TestWhichAddressesAreTheSameServer(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"https://hub.example.org", "https://HUB.example.org:443/a"}:     true,
		{"http://hub.example.org", "https://hub.example.org"}:            true,
		{"https://hub.example.org", "http://hub.example.org"}:            false,
		{"https://hub.example.org", "https://cdn.hub.example.org"}:       false,
		{"http://hub.example.org:8080", "https://hub.example.org:8443"}:  false,
		{"https://hub.example.org:8443", "https://hub.example.org:9443"}: false,
	} {
		if got := sameServer(parse(t, pair[0]), parse(t, pair[1])); got != want {
			t.Errorf("%v: got %v", pair, got)
		}
	}
}

func TestADownloadResumesWhateverItsETag(t *testing.T) {
	for _, etag := range []string{`"strong"`, `W/"weak"`, "unquoted", ""} {
		address := serve(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("ETag", etag)
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader("0123456789"))
		})

		for version, want := range map[string]string{etag: "456789", `W/"older"`: "0123456789"} {
			download, _, err := clientFor(t, address).Download(t.Context(), Request{URL: address}, 4, version)
			rig.Check(t, err)
			got, err := io.ReadAll(download.Body)
			rig.Check(t, errors.Join(err, download.Body.Close()))
			rig.Equal(t, string(got), want)
			rig.Equal(t, download.Version, etag)
		}
	}
}

func TestOpenGoesOnAfterACutUnlessTheFileChanged(t *testing.T) {
	for later, wantErr := range map[string]bool{`W/"1"`: false, `W/"2"`: true} {
		var calls atomic.Int32
		address := serve(t, func(w http.ResponseWriter, r *http.Request) {
			if calls.Add(1) > 1 {
				w.Header().Set("ETag", later)
				http.ServeContent(w, r, "", time.Time{}, strings.NewReader("0123456789"))
				return
			}
			w.Header().Set("ETag", `W/"1"`)
			w.Header().Set("Content-Length", "10")
			_, _ = io.WriteString(w, "0123")
		})

		got, err := io.ReadAll(clientFor(t, address).Open(t.Context(), Request{URL: address}))
		if (err != nil) != wantErr || err == nil && string(got) != "0123456789" {
			t.Errorf("with the tag %s: %q, %v", later, got, err)
		}
	}
}

func TestARefusalQuotesTheServer(t *testing.T) {
	for body, want := range map[string]string{
		`{"errors":[{"message":"manifest invalid","detail":"unknown media type"}]}`: `"manifest invalid: unknown media type"`,
		`{"errors":[{"message":"invalid","detail":{"message":"bad schema"}}]}`:      `"invalid: bad schema"`,
		`{"errors":[{"code":"DENIED","detail":null}]}`:                              `"DENIED"`,
		`{"error":{"code":"X","message":"over quota"}}`:                             `"over quota"`,
		`{"details":"incorrect username or password"}`:                              `"incorrect username or password"`,
		"no such token: s3cret\n":                                                   `"no such token: …"`,
		"<html>a page</html>":                                                       "to GET /a",
	} {
		address := serve(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, body, http.StatusBadRequest) })
		_, err := clientFor(t, address).Call(t.Context(), Request{URL: address + "/a?signature=x"})
		if err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s gives %v", body, err)
		}
	}
}

func TestAFirstRequestWaitsForABusyServer(t *testing.T) {
	var calls atomic.Int32
	address := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1) <= 3 {
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})

	client := clientFor(t, address)
	_, err := transfer.Retry(t.Context(), func() (Answer, error) {
		return client.Call(t.Context(), Request{URL: address})
	})
	rig.Check(t, err)
}

func FuzzARefusalStaysShortAndOnOneLine(f *testing.F) {
	f.Add(`{"errors":[{"code":"A","message":"b\n","detail":[{"c":1}]}]}`)
	f.Add(`{"error":"invalid_grant"}`)
	f.Fuzz(func(t *testing.T, body string) {
		request := httptest.NewRequest(http.MethodGet, "/a", nil)
		response := &http.Response{StatusCode: http.StatusBadRequest, Request: request}
		response.Body = io.NopCloser(strings.NewReader(body))

		text := Server{URL: &url.URL{}}.StatusError(response).Error()
		if len(text) > 5000 || strings.ContainsAny(text, "\n\r\x1b") {
			t.Fatalf("%q", text)
		}
	})
}
