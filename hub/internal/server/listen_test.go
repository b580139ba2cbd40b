package server

import (
	"errors"
	"os"
	"testing"

	"karapace.org/karapace/hub/internal/config"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

// No socket is opened here: the check comes before that.
func TestAHubWithoutAccountsStaysOffTheNetworkUnlessItIsOpen(t *testing.T) {
	for settings, isExposed := range map[string]bool{
		"":                                   false,
		"listen = '[::1]:8321'":              false,
		"listen = ':8321'":                   true,
		"listen = '192.0.2.1:8321'":          true,
		"public_url = 'https://hub.example'": true,
		"trusted_proxies = ['127.0.0.1']":    true,
	} {
		data := t.TempDir()
		rig.Check(t, os.WriteFile(data+"/"+config.FileName, []byte(settings), 0o644))
		c, err := config.Load("", data)
		rig.Check(t, err)
		hub, err := Open(t.Context(), c)
		rig.Check(t, err)

		if err := hub.checkExposure(t.Context(), false); errors.Is(err, store.ErrInvalid) != isExposed {
			t.Errorf("%q gave %v", settings, err)
		}
		rig.Check(t, hub.checkExposure(t.Context(), true))
		rig.Check(t, hub.Close())
	}
}
