// Package servers_test runs the client against other people's servers: the real
// docker-registry, nginx and hub, and stand-ins for hosted registries that skopeo vouches for.
package servers_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}, Released: true}))
}

func parseURL(t *testing.T, address string) *url.URL {
	parsed, err := url.Parse(address)
	rig.Check(t, err)
	return parsed
}

// proxyTo passes requests on with their Host, so that the server's links lead back to the proxy.
func proxyTo(t *testing.T, server *rig.Server) *httputil.ReverseProxy {
	proxy := httputil.NewSingleHostReverseProxy(parseURL(t, server.URL()))
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	return proxy
}

// serve returns the HOST:PORT of a new server.
func serve(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func writeTree(t *testing.T, files remotetest.Files) string {
	texts := map[string]string{}
	for name, content := range files {
		texts[name] = string(content)
	}
	return rig.WriteFiles(t, rig.TempDir(t), texts)
}

// publish pushes files as "dev".
func publish(t *testing.T, m *rig.Machine, remote string, files remotetest.Files) dbusapi.TransferResult {
	m.Ctl("import", writeTree(t, files), "dev")
	return rig.JSON[dbusapi.TransferResult](m, "push", "dev", "--remote", remote)
}

// expect pulls "dev", which must hold exactly files.
func expect(t *testing.T, m *rig.Machine, remote string, files remotetest.Files) dbusapi.TransferResult {
	t.Helper()
	pulled := rig.JSON[dbusapi.TransferResult](m, "pull", "dev", "--remote", remote)
	rig.SameTree(t, writeTree(t, files), rig.JSON[dbusapi.Details](m, "inspect", "dev").Rootfs)
	return pulled
}

func skopeo(t *testing.T, m *rig.Machine, args ...string) rig.Result {
	return rig.Run(t, m.Command(rig.Require(t, "skopeo"), append([]string{"--insecure-policy"}, args...)...))
}
