package distros

import (
	"encoding/pem"
	"io"
	"log"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// Secure serves the site over HTTPS too. It returns the script that points a tree there, and the authority as PEM.
func (s *Site) Secure(t testing.TB) (connect, authority string) {
	plain, err := url.Parse(s.url)
	rig.Check(t, err)

	server := httptest.NewUnstartedServer(httputil.NewSingleHostReverseProxy(plain))
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // Clients that do not trust it are expected.
	server.StartTLS()
	t.Cleanup(server.Close)

	certificate := &pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}
	return PointAt(server.URL), string(pem.EncodeToMemory(certificate))
}
