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

func TestTheNearestProxySettingCounts(t *testing.T) {
	t.Setenv("HTTPS_PROXY", "http://daemon.example.org")
	shell := &dbusapi.Shell{Variables: []string{"all_proxy=http://shell.example.org"}}

	for want, opts := range map[string]dbusapi.RemoteOptions{
		"http://option.example.org": {HTTPSProxy: "http://option.example.org", Shell: shell},
		"http://shell.example.org":  {Shell: shell},
		"http://daemon.example.org": {Shell: &dbusapi.Shell{Variables: []string{"LANG=C"}}},
	} {
		opts.Remote = "https://hub.example.org"
		target, err := NewConfig(t.TempDir(), false).Find(opts)
		if got := target.proxy.HTTPSProxy; err != nil || got != want {
			t.Errorf("the proxy is %s (%v), not %s", got, err, want)
		}
	}
}
