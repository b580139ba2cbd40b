package httpremote_test

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/httpremote"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func endpointOf(t *testing.T, handler http.Handler) httpremote.Endpoint {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)

	address, err := url.Parse(server.URL)
	rig.Check(t, err)
	return httpremote.Endpoint{URL: address}
}

func dialer(t *testing.T, handler http.Handler) transfer.Dialer {
	return httpremote.Dialer(endpointOf(t, handler))
}

// staticHost returns a new directory remote, and a web server for it behind front.
func staticHost(t *testing.T, front func(http.Handler) http.HandlerFunc) remotetest.Ends {
	dir := rig.TempDir(t)
	return remotetest.Ends{Write: dirremote.Dialer(dir), Read: dialer(t, front(http.FileServer(http.Dir(dir))))}
}

func direct(next http.Handler) http.HandlerFunc { return next.ServeHTTP }

func TestAPlainServerConforms(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T) remotetest.Ends {
		dial := dialer(t, rig.PlainServer(rig.TempDir(t)))
		return remotetest.Ends{Write: dial, Read: dial}
	}
	remotetest.Run(t, remotetest.Subject{Start: start, MayLoseTags: true})
}

func TestAStaticHostConforms(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T) remotetest.Ends { return staticHost(t, direct) }
	remotetest.Run(t, remotetest.Subject{Start: start, Compresses: true, Deltas: true})
}

func replay(w http.ResponseWriter, recorded *httptest.ResponseRecorder, limit int) {
	maps.Copy(w.Header(), recorded.Header())
	w.WriteHeader(recorded.Code)
	_, _ = w.Write(recorded.Body.Bytes()[:min(recorded.Body.Len(), limit)])
}

// cache keeps every answer for ever, unless a request asks it to revalidate.
func cache(next http.Handler) http.HandlerFunc {
	var kept sync.Map
	return func(w http.ResponseWriter, r *http.Request) {
		key := r.Method + r.URL.Path + r.Header.Get("Range")
		answer, found := kept.Load(key)
		if !found || r.Header.Get("Cache-Control") == "no-cache" {
			fresh := httptest.NewRecorder()
			next.ServeHTTP(fresh, r)
			kept.Store(key, fresh)
			answer = fresh
		}
		replay(w, answer.(*httptest.ResponseRecorder), 1<<30)
	}
}

func TestACacheDoesNotHideAnUpdate(t *testing.T) {
	t.Parallel()
	ends := staticHost(t, cache)
	pusher, puller := remotetest.NewUser(t), remotetest.NewUser(t)

	for n := range 2 {
		pusher.Publish(ends.Write, "dev", remotetest.Version(n))
		puller.Expect(ends.Read, "dev", remotetest.Version(n))
	}
}

func TestAPullResumesUnderWeakETags(t *testing.T) {
	t.Parallel()
	ends := staticHost(t, func(next http.Handler) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			whole := httptest.NewRecorder()
			whole.Header().Set("ETag", `W/"1"`)
			next.ServeHTTP(whole, r)
			replay(w, whole, remotetest.VersionSize/3)
		}
	})

	remotetest.NewUser(t).Publish(ends.Write, "dev", remotetest.Version(0))
	pulled := remotetest.NewUser(t).Expect(ends.Read, "dev", remotetest.Version(0))
	if pulled.WireBytes > remotetest.VersionSize*11/10 {
		t.Fatalf("%d bytes moved", pulled.WireBytes)
	}
}

func TestAnObjectStoreMaySayForbiddenForAMissingFile(t *testing.T) {
	t.Parallel()
	ends := staticHost(t, func(next http.Handler) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			answer := httptest.NewRecorder()
			next.ServeHTTP(answer, r)
			if answer.Code == http.StatusNotFound || strings.HasPrefix(r.URL.Path, "/deltas/") {
				answer.Code = http.StatusForbidden
			}
			replay(w, answer, 1<<30)
		}
	})

	remotetest.NewUser(t).Publish(ends.Write, "dev", remotetest.Version(0))
	remotetest.NewUser(t).Expect(ends.Read, "dev", remotetest.Version(0))
}

func TestAPushThroughAPermanentRedirectArrives(t *testing.T) {
	t.Parallel()
	server := endpointOf(t, rig.PlainServer(rig.TempDir(t)))
	oldAddress := dialer(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, server.URL.String()+r.URL.Path, http.StatusMovedPermanently)
	}))

	remotetest.NewUser(t).Publish(oldAddress, "dev", remotetest.Version(0))
	remotetest.NewUser(t).Expect(httpremote.Dialer(server), "dev", remotetest.Version(0))
}

func TestAnEndpointsClientSendsCredentialsAndBodies(t *testing.T) {
	var arrived atomic.Value
	endpoint := endpointOf(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		arrived.Store(r.Header.Get("Authorization") + " " + string(body))
	}))
	endpoint.Token = "token"
	client, err := endpoint.Client(transfer.NewLink(t.Context(), transfer.Limits{}))
	rig.Check(t, err)

	for _, body := range []io.Reader{bytes.NewBufferString("body"), io.MultiReader(strings.NewReader("body"))} {
		arrived.Store("")
		response, err := client.Post(endpoint.URL.String(), "text/plain", body)
		rig.Check(t, err)
		rig.Check(t, response.Body.Close())
		rig.Equal(t, arrived.Load().(string), "Bearer token body")
	}
}
