package hostpath

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzTextKeepsEveryByte(f *testing.F) {
	for _, seed := range []string{"media/usb", "caf\xe9", "a%E9\xe9?#", "end ", "/two\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		path := filepath.Clean("/" + rest)
		text := Text(path)
		if back, ok := FromText(strings.TrimSpace(text)); !ok || back != path || !utf8.ValidString(text) {
			t.Fatalf("%q is written %q, and read as %q", path, text, back)
		}
	})
}

func TestDotDotFollowsLinks(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	err = errors.Join(err, os.MkdirAll(dir+"/disk/project", 0o700), os.Symlink("disk/project", dir+"/link"))
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir + "/link")

	for path, want := range map[string]string{
		"../remote": "/disk/remote", "remote": "/link/remote", dir + "/link/..": "/disk",
	} {
		if got, err := Absolute(path); err != nil || got != dir+want {
			t.Errorf("%s gives %s (%v), not %s", path, got, err, dir+want)
		}
	}
}

func TestTrimKeepsWhatBelongsToAPath(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.Mkdir("old", 0o700), os.Mkdir("odd ", 0o700)); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		" team\n": "team", "https://hub.example.org/a ": "https://hub.example.org/a",
		"./old ": "./old", "odd ": "odd ", "./new ": "./new ", "./new\r": "./new",
	} {
		if got := Trim(text); got != want {
			t.Errorf("%q becomes %q, not %q", text, got, want)
		}
	}
}
