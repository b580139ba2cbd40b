package servers_test

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/httpremote"
)

// The proxy weakens ETags as nginx does when it compresses, which must not break conditional tags or resuming.
func TestAHubBehindAProxyConforms(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T) remotetest.Ends {
		proxy := proxyTo(t, rig.NewHub(t))
		proxy.ModifyResponse = func(response *http.Response) error {
			if etag := response.Header.Get("ETag"); etag != "" {
				response.Header.Set("ETag", "W/"+etag)
			}
			return nil
		}

		dial := httpremote.Dialer(httpremote.Endpoint{URL: parseURL(t, "http://"+serve(t, proxy))})
		return remotetest.Ends{Write: dial, Read: dial}
	}
	remotetest.Run(t, remotetest.Subject{Start: start, Compresses: true, Deltas: true, MergesSnapshots: true})
}

// startRedirect runs an nginx that says that everything has moved to a server, and returns its HOST:PORT.
func startRedirect(t *testing.T, to *rig.Server) string {
	work, address := rig.TempDir(t), rig.FreeAddress(t)
	rule := fmt.Sprintf("client_max_body_size 0; return 301 %s$request_uri;", to.URL())
	config := strings.Replace(rig.NginxConfig(work, work, address), "root "+work+";", rule, 1)
	rig.WriteFiles(t, work, map[string]string{"nginx.conf": config})

	rig.Start(t, exec.Command(rig.Require(t, "nginx"), "-e", "stderr", "-c", work+"/nginx.conf")).WaitListening(t, address)
	return address
}

func TestWritesArriveThroughAPermanentRedirect(t *testing.T) {
	for format, start := range map[string]func(testing.TB) *rig.Server{
		"http://%s": rig.NewHub, "oci://%s/team/envs": rig.NewRegistry,
	} {
		t.Run(format[:3], func(t *testing.T) {
			t.Parallel()
			server, m := start(t), rig.NewMachine(t)
			moved, direct := fmt.Sprintf(format, startRedirect(t, server)), fmt.Sprintf(format, server.Address)

			publish(t, m, moved, remotetest.Version(0))
			expect(t, rig.NewMachine(t), direct, remotetest.Version(0))

			m.Ctl("remote", "untag", "dev", "--remote", moved)
			m.Try("resolve", "dev", "--remote", direct).Expect(1, "has no dev")
		})
	}
}
