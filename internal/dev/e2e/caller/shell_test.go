package caller_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/registry"

	"karapace.org/karapace/internal/dev/rig"
)

// privateRegistry lets in only the user ci with the password secret.
func privateRegistry(t *testing.T) (host string) {
	open := registry.New(registry.Logger(log.New(io.Discard, "", 0)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user == "ci" && password == "secret" {
			open.ServeHTTP(w, r)
			return
		}
		w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// tryWith runs karapacectl with variables that the daemon does not have.
func tryWith(t *testing.T, m *rig.Machine, variables []string, args ...string) rig.Result {
	command := m.Command("karapacectl", args...)
	command.Env = slices.Concat(m.Env, variables)
	return rig.Run(t, command)
}

func TestLoginsAreFoundThroughTheCallersVariables(t *testing.T) {
	m, host := rig.NewMachine(t), privateRegistry(t)
	importSample(t, m)
	logins := fmt.Sprintf(`{"auths": {%q: {"auth": "Y2k6c2VjcmV0"}}}`, host)
	rig.WriteFiles(t, m.Home, map[string]string{
		latin1 + "/config.json": logins, "run/containers/auth.json": logins,
		"helped/config.json":        `{"credsStore": "own"}`,
		"bin/docker-credential-own": "#!/bin/sh\necho '{\"Username\": \"ci\", \"Secret\": \"'$OWN_SECRET'\"}'\n",
	})
	rig.Check(t, os.Chmod(m.Path("bin/docker-credential-own"), 0o755))

	push := []string{"push", "dev", "--remote", "oci://" + host + "/team/envs"}
	for _, variables := range [][]string{
		{"DOCKER_CONFIG=" + latin1},
		{"REGISTRY_AUTH_FILE=" + m.Path("run/containers/auth.json")},
		{"XDG_RUNTIME_DIR=" + m.Path("run")},
		{"DOCKER_CONFIG=helped", "PATH=" + m.Path("bin"), "OWN_SECRET=secret"},
	} {
		tryWith(t, m, variables, push...).Expect(0)
	}
	m.Try(push...).Expect(1, "401")
}

func TestCertificatesAreFoundThroughTheCallersVariables(t *testing.T) {
	server := httptest.NewUnstartedServer(rig.PlainServer(rig.TempDir(t)))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)

	m := rig.NewMachine(t)
	authority := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	rig.WriteFiles(t, m.Home, map[string]string{"certs/team.pem": string(authority)})

	tags := []string{"remote", "tags", server.URL}
	tryWith(t, m, []string{"SSL_CERT_FILE=certs/team.pem"}, tags...).Expect(0)
	tryWith(t, m, []string{"SSL_CERT_DIR=/nowhere:" + m.Path("certs")}, tags...).Expect(0)
	m.Try(tags...).Expect(1, "certificate")
}

func TestRemotesThatTheDaemonDoesNotReadAreNamed(t *testing.T) {
	m := rig.NewMachine(t)
	m.Ctl("remote", "add", "usb", "./usb")
	rig.WriteFiles(t, m.Home, map[string]string{"work/karapace/remotes.toml": "[remotes.work]\nurl = '/srv/work'\n"})

	elsewhere := []string{"XDG_CONFIG_HOME=" + m.Path("work")}
	for _, command := range []string{"list", "tags"} {
		tryWith(t, m, elsewhere, "remote", command).Expect(0, m.Path("work/karapace")+" do not count")
		rig.Equal(t, strings.Contains(m.Try("remote", command).Stderr, "do not count"), false)
	}
}
