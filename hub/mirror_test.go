package hub

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestARateLimitedMirrorAsksItsPeer(t *testing.T) {
	registry, one, two := hubtest.StartRegistry(t), image("one"), image("two")
	external := newLink(t, registry.URL)
	// The proxy refuses this many GETs of manifests.
	var refusals atomic.Int32
	external.set(func(w http.ResponseWriter, r *http.Request) bool {
		if _, password, _ := r.BasicAuth(); password != "upstream-password" {
			w.Header().Set("Www-Authenticate", `Basic realm="external"`)
			w.WriteHeader(http.StatusUnauthorized)
			return true
		}
		limited := r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/manifests/") && refusals.Add(-1) >= 0
		if limited {
			http.Error(w, `{"errors":[{"code":"TOOMANYREQUESTS","message":"slow down"}]}`, http.StatusTooManyRequests)
		}
		return limited
	})
	o := newOffices(t, fmt.Sprintf("peering.delegated_pull_hosts = [%q]", external.URL),
		fmt.Sprintf("peering.mirrors = [{account = 'ext', url = '%s/library/', username = 'ci', password = 'upstream-password'}]", external.URL))
	registry.PushImage("library/app", "latest", one)
	refusals.Store(2)
	o.replica.Get("/v2/ext/app/manifests/latest").Expect(429, "TOOMANYREQUESTS", "slow down", "primary.example.org")
	refusals.Store(1)
	o.replica.PullImage("ext/app", "latest", one)
	if delegated := o.sent(t, "/peer/v1/delegatedpull/.*/v2/library/app/manifests/latest"); len(delegated) != 1 {
		t.Errorf("the peer served %v", delegated)
	}
	o.writer.Get("/v2/_catalog").Expect(200, "[]")
	o.replica.PutManifest("ext/app", "mine", one).Expect(403, "mirrors")

	registry.PushImage("library/app", "latest", two)
	o.replica.Run("peer", "sync")
	copied := exec.Command(rig.Require(t, "skopeo"), "--insecure-policy", "copy", "--src-no-creds", "--src-tls-verify=false", "docker://"+o.replica.Address+"/ext/app", "dir:copy")
	copied.Dir = rig.TempDir(t)
	if out, err := copied.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	external.Close()
	o.replica.PullImage("ext/app", "latest", two)
}

func TestDelegatedPullsGoOnlyToListedHosts(t *testing.T) {
	var visits atomic.Int32
	unlisted := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { visits.Add(1) }))
	t.Cleanup(unlisted.Close)
	listed := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch strings.TrimPrefix(r.URL.Path, "/v2/app/manifests/") {
		case "redirect":
			http.Redirect(w, r, unlisted.URL, http.StatusFound)
		case "token":
			w.Header().Set("Www-Authenticate", fmt.Sprintf("Bearer realm=%q", unlisted.URL))
			w.WriteHeader(http.StatusUnauthorized)
		case "large":
			_, _ = w.Write(make([]byte, 5<<20))
		default:
			http.Error(w, "its own words", http.StatusNotFound)
		}
	}))
	t.Cleanup(listed.Close)
	o := newOffices(t, fmt.Sprintf("peering.delegated_pull_hosts = [%q]", listed.URL), "")
	via := func(server *httptest.Server, path string) string {
		return "/peer/v1/delegatedpull/" + server.Listener.Addr().String() + "/v2/app/" + path
	}
	for _, path := range []string{via(unlisted, "manifests/v1"), via(listed, "manifests/redirect"), via(listed, "manifests/token")} {
		o.asPeer.Get(path).Expect(403, "delegated_pull_hosts")
	}
	o.asPeer.Get(via(listed, "manifests/large")).Expect(502, "over the limit")
	o.asPeer.Get(via(listed, "manifests/absent")).Expect(404, "its own words")
	o.asPeer.Get(via(listed, "blobs/"+hubtest.SHA256(nil))).Expect(404, "only manifests")
	o.primary.Stop()
	o.primary.Configure("")
	o.primary.Start()
	o.asPeer.Get(via(listed, "manifests/absent")).Expect(403)
	if visits.Load() != 0 {
		t.Error("the unlisted server was contacted")
	}
}
