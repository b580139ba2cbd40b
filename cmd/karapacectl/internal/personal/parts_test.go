package personal

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestWaysOutMustBeNamed(t *testing.T) {
	for with, want := range map[string]bool{"sound": false, "all": false, "all, Host": true} {
		choices, err := NewChoices(nil, []string{with})
		rig.Check(t, err)
		rig.Equal(t, choices.Has(Host), want)
		rig.Equal(t, choices.Has(Containers), false)
	}
}

func TestRememberedAllCoversLaterParts(t *testing.T) {
	settings := Settings{Dir: t.TempDir(), Name: "dev"}
	// Release 0.2.0 wrote this for --without all --with network --remember.
	rig.Check(t, os.WriteFile(settings.path(), []byte(`[environments.dev]
		with = ['network']
		without = ['home', 'ssh-agent', 'gpg-agent', 'x11', 'wayland', 'sound', 'gpu', 'proxy', 'locale', 'timezone',
			'shell', 'prompt', 'sudo']`), 0o600))

	choices, err := settings.Load()
	rig.Check(t, err)
	rig.Equal(t, choices.Has(Open), false)
}
