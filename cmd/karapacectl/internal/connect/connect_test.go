package connect

import (
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/internal/dev/rig"
)

// The daemon here ends at once, with a last line that tells what it was started with.
func TestADaemonGetsNoneOfOneClientsSettingsAndItsFailureIsOurs(t *testing.T) {
	script := "#!/bin/sh\necho earlier >&2\necho karapaced: $* [$HTTPS_PROXY$DOCKER_CONFIG$SSH_AUTH_SOCK$KEPT] >&2\nexit 3\n"
	programs, store := t.TempDir(), t.TempDir()
	rig.Check(t, os.WriteFile(filepath.Join(programs, "karapaced"), []byte(script), 0o755))
	for name, value := range map[string]string{
		"PATH": programs, "DBUS_SESSION_BUS_ADDRESS": "unix:path=" + store + "/no-bus", "KEPT": "kept",
		"HTTPS_PROXY": "a", "DOCKER_CONFIG": "b", "SSH_AUTH_SOCK": "c",
	} {
		t.Setenv(name, value)
	}

	_, err := Daemon(t.Context(), false, store)
	rig.Equal(t, exit.Status(err), 3)
	rig.Equal(t, err.Error(), "--on-demand --store "+store+" --no-bus=true [kept]")
}

func TestAStoreIsTheSameThroughALink(t *testing.T) {
	store, link := t.TempDir(), t.TempDir()+"/link"
	rig.Check(t, os.Symlink(store, link))
	rig.Equal(t, SameDirectory(store, link), true)
	rig.Equal(t, SameDirectory(store+"/absent", link+"/other"), false)
}
