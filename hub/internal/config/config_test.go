package config_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/config"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func fileWith(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), config.FileName)
	rig.Check(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func TestOnlyAFileThatWasNamedHasToExist(t *testing.T) {
	data := t.TempDir()
	c, err := config.Load("", data)
	rig.Check(t, err)
	rig.Equal(t, c.Listen, config.DefaultListen)
	rig.Equal(t, c.Log.Audit, data+"/audit.log")

	if _, err := config.Load(data+"/absent.toml", data); !errors.Is(err, store.ErrInvalid) {
		t.Fatal(err)
	}

	rig.Check(t, os.Symlink("absent.toml", data+"/hub.toml"))
	if _, err := config.Load("", data); !errors.Is(err, store.ErrInvalid) {
		t.Fatalf("a link that leads nowhere: %v", err)
	}
}

func TestPathsStartAtTheFileAndTheFlagWins(t *testing.T) {
	file := fileWith(t, "\ufeffdata = 'state'\r\n[tls]\r\ncertificate = 'hub.pem'\r\nkey = '/etc/hub.key'\r\n")
	dir := filepath.Dir(file)

	c, err := config.Load(file, "")
	rig.Check(t, err)
	rig.Equal(t, c.Data, dir+"/state")
	rig.Equal(t, c.TLS, config.TLS{Certificate: dir + "/hub.pem", Key: "/etc/hub.key"})

	c, err = config.Load(file, "/srv/hub")
	rig.Check(t, err)
	rig.Equal(t, c.Data, "/srv/hub")
}

func TestOneRateLeavesTheOthersAtTheirDefaults(t *testing.T) {
	usual, err := config.Load(fileWith(t, ""), "")
	rig.Check(t, err)
	c, err := config.Load(fileWith(t, "[limits.requests_per_minute]\n"+front.AnonymousTier+" = 5"), "")
	rig.Check(t, err)

	rig.Equal(t, c.Limits.Rates[front.AnonymousTier], 5)
	rig.Equal(t, c.Limits.Rates[front.StandardTier], usual.Limits.Rates[front.StandardTier])
	rig.Equal(t, usual.Limits.Rates[front.StandardTier] > 0, true)
}

func TestAMistakeIsNamedWithItsFileAndKey(t *testing.T) {
	for text, key := range map[string]string{
		"lisen = ':80'":                            "lisen",
		"public_url = 'ftp://hub.example'":         "public_url",
		"[tls]\nkey = 'hub.key'":                   "[tls]",
		"[deltas]\nencoders = 0":                   "deltas.encoders",
		"[limits.requests_per_minute]\nci = -1":    "requests_per_minute.ci",
		"[[gc.retention]]\nprotocol = 'unheard'\n": "gc.retention",
	} {
		file := fileWith(t, text)
		_, err := config.Load(file, "")
		if !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), key) || !strings.Contains(err.Error(), file) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
