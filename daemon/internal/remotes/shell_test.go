package remotes

import (
	"testing"

	"karapace.org/karapace/dbusapi"
)

func TestOnlyAUsersDaemonTakesTheCallersShell(t *testing.T) {
	t.Setenv("SSL_CERT_FILE", "/daemon.pem")
	sent := &dbusapi.Shell{Variables: []string{"SSL_CERT_FILE=caller.pem"}, Directory: "/home/me"}

	for system, want := range map[bool]string{false: "/home/me/caller.pem", true: "/daemon.pem"} {
		target, err := NewConfig(t.TempDir(), system).Find(dbusapi.RemoteOptions{Remote: "https://hub.example.org", Shell: sent})
		if got := target.shell.Path("SSL_CERT_FILE"); err != nil || got != want {
			t.Errorf("with system %v the file is %s (%v), not %s", system, got, err, want)
		}
	}
}
