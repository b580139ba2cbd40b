package cnab

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/httpremote"
)

// foreign starts a server that is no hub, to do what the specification allows and a hub does not.
func foreign(t *testing.T, handler http.HandlerFunc) Remote {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	address, err := url.Parse(server.URL)
	rig.Check(t, err)
	return Remote{Endpoint: httpremote.Endpoint{URL: address}}
}

func pullFrom(t *testing.T, remote Remote, opts PullOptions) (Moved, []byte, error) {
	scratch, err := os.Create(filepath.Join(rig.TempDir(t), "scratch"))
	rig.Check(t, err)
	defer scratch.Close()
	moved, err := remote.Pull(t.Context(), scratch, opts)
	data, _ := os.ReadFile(scratch.Name())
	return moved, data[:min(int(moved.Size), len(data))], err
}

func TestAnotherContentTypeLeadsBackToTheSimpleProtocolAndACutIsResumed(t *testing.T) {
	layer := make([]byte, 300<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(layer)
	thick := rig.ThickBundle(descriptor("2.0.0"), layer)
	var askedSmart atomic.Bool
	var resumed atomic.Int64
	remote := foreign(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.String() {
		case "/":
			w.Header().Set(CapabilitiesHeader, `"smart-proto simple-proto"`)
		case "/cnab/acme.shop?service=fetch-bundle":
			askedSmart.Store(true)
			fmt.Fprint(w, `{"refs/tags":{}}`)
		case "/cnab/acme.shop/info/refs":
			fmt.Fprintf(w, "\ufeff{\"refs/tags\":\r\n{\"2.0.0\":\"%x\"}}", sha1.Sum(thick))
		default:
			if r.Header.Get("Range") != "" {
				resumed.Add(1)
				http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(thick))
				return
			}
			w.Header().Set("Content-Length", fmt.Sprint(len(thick)))
			_, _ = w.Write(thick[:len(thick)-100])
		}
	})
	moved, got, err := pullFrom(t, remote, PullOptions{Name: "acme.shop"})
	if err != nil || moved.Protocol != "simple" || !bytes.Equal(got, thick) || !askedSmart.Load() || resumed.Load() != 1 {
		t.Errorf("got %d bytes by %q after %d resumptions: %v", len(got), moved.Protocol, resumed.Load(), err)
	}
	if _, got, err = pullFrom(t, remote, PullOptions{Name: "acme.shop", Thin: true}); !bytes.Equal(got, descriptor("2.0.0")) {
		t.Errorf("got %.100q, %v", got, err)
	}
}

func TestAServerCannotPassOffOtherContent(t *testing.T) {
	good := descriptor("1.0.0")
	for _, row := range []struct {
		digest, mediaType string
		blob              []byte
		want              string
	}{
		{rig.SHA256(good), "", append(bytes.Clone(good), '\n'), "does not match its digest"},
		{rig.SHA256(good), "", []byte("<html>"), "is damaged"},
		{"../../" + rig.SHA256(good)[6:], "", good, "is no SHA-1"},
		{"../x:" + rig.SHA256(good), "", good, "is no SHA-1"},
		{"", "", descriptor("0.9.0"), "has acme.shop 0.9.0 as its version"},
		{"", "", rig.BundleDescriptor("other", "1.0.0"), "has other 1.0.0 as its version"},
		{"", `multipart/signed; value="application/json"`, good, "has no signature"},
	} {
		remote := foreign(t, func(w http.ResponseWriter, r *http.Request) {
			if digest := row.digest; strings.HasSuffix(r.URL.Path, "/info/refs") {
				if digest == "" {
					digest = "sha256:" + rig.SHA256(row.blob)
				}
				fmt.Fprintf(w, `{"refs/tags":{"1.0.0":%q}}`, digest)
				return
			}
			w.Header().Set("Content-Type", row.mediaType)
			_, _ = w.Write(row.blob)
		})
		if _, _, err := pullFrom(t, remote, PullOptions{Name: "acme.shop"}); !errors.Is(err, store.ErrIntegrity) || !strings.Contains(err.Error(), row.want) {
			t.Errorf("got %v, want %q", err, row.want)
		}
	}
}

func TestASearchFollowsLinksAsTheyAreAndEndsInALoop(t *testing.T) {
	remote := foreign(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(CapabilitiesHeader, `"search"`)
		w.Header().Add("Link", `</wrong>; rel="prev"`)
		w.Header().Add("Link", `</more?cursor=a,b>; title="x"; REL="next last"`)
		fmt.Fprintf(w, `{"apiVersion":"v1","bundles":{%q:"url"}}`, r.URL.Path)
	})
	results, err := remote.Search(t.Context(), "shop")
	if got := fmt.Sprint(results); err != nil || got != "[{bundle /search   url} {bundle /more   url}]" {
		t.Errorf("got %s, %v", got, err)
	}
}

func FuzzLink(f *testing.F) {
	f.Add(`<https://other.example.org/search?page=2>; rel=next, <?page=9>; rel="last"`)
	f.Fuzz(func(t *testing.T, header string) {
		at := &url.URL{Scheme: "https", Host: "hub.example.org", Path: "/search"}
		if next := transport.NextPage(at, []string{header}); next != nil && (next.Scheme != at.Scheme || !strings.EqualFold(next.Host, at.Host)) {
			t.Fatalf("%q leads to %s", header, next)
		}
	})
}
