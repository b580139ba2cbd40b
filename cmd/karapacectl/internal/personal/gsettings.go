package personal

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/store/durable"
)

const keyfileBackend = "GSETTINGS_BACKEND=keyfile"

// UseSessionBus is for a command that has been given that, and so can keep its settings as on the host.
func UseSessionBus(spec *sandbox.Spec) {
	if i := slices.Index(spec.Env, keyfileBackend); i >= 0 {
		spec.Env = slices.Delete(spec.Env, i, i+1)
	}
}

// addDesktopSettings has GTK programs keep their settings in a file. Their usual store, dconf,
// is written through the session bus, which would let them start anything on the host.
func (s *setup) addDesktopSettings() {
	s.Env = append(s.Env, keyfileBackend)
	config := cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(s.hostHome, ".config"))
	keyfile := filepath.Join(config, "glib-2.0/settings/keyfile")
	if !s.choices.Has(Home) || s.hostHome == "" || onHost(keyfile) != "" || onHost(config+"/dconf/user") == "" {
		return
	}

	// The file begins as a copy of the host's settings, for the same theme and fonts. dconf prints its format.
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	dump, err := exec.CommandContext(ctx, "dconf", "dump", "/").Output()
	if err == nil && os.MkdirAll(filepath.Dir(keyfile), 0o700) == nil {
		_ = durable.WriteFile(filepath.Dir(keyfile), keyfile, dump, 0o600) // Without it they begin with the defaults.
	}
}
