package remotes

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// Whatever the files hold, they are refused or survive a rewrite, and no password reaches a listing.
func FuzzConfiguration(f *testing.F) {
	f.Add([]byte("default = 'a'\n[remotes.a]\nurl = ' https://ci:pw@hub.example.org/ '\n"), []byte(`{"url": "http://old.example.org", "auth_token": null}`))
	f.Add([]byte("\xff\xfe[\x00r\x00"), []byte("\xef\xbb\xbf{}"))
	f.Fuzz(func(t *testing.T, ours, originals []byte) {
		dir := t.TempDir()
		rig.Check(t, os.WriteFile(filepath.Join(dir, configFile), ours, 0o600))
		rig.Check(t, os.WriteFile(filepath.Join(dir, originalFile), originals, 0o600))
		config := NewConfig(dir, false)
		before, err := config.List()
		if err != nil {
			return
		}
		_, err = config.change(func(*file) error { return nil })
		rig.Check(t, err)
		after, err := config.List()
		if err != nil || len(after) != len(before) {
			t.Fatalf("%v became %v (%v)", before, after, err)
		}
		for _, remote := range after {
			_, rest, _ := strings.Cut(remote.URL, "://")
			if host, _, _ := strings.Cut(rest, "/"); !filepath.IsAbs(remote.URL) && strings.Contains(host, "@") {
				t.Fatalf("%s shows its credentials", remote.URL)
			}
		}
	})
}
