package textfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
)

func TestABrokenLinkIsNoMissingFile(t *testing.T) {
	dir := t.TempDir()
	for name, target := range map[string]string{"broken": "absent", "sound": "."} {
		if err := os.Symlink(target, dir+"/"+name); err != nil {
			t.Fatal(err)
		}
	}

	for path, isBroken := range map[string]bool{
		"broken": true, "broken/below/settings": true, "absent": false, "absent/settings": false, "sound/settings": false,
	} {
		_, err := Read(dir + "/" + path)
		if errors.Is(err, ErrBrokenLink) != isBroken || errors.Is(err, fs.ErrNotExist) == isBroken {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestSettingsWithTooManyKeysAreRefused(t *testing.T) {
	var text []byte
	for i := range maxSettings + 1 {
		text = fmt.Appendf(text, "key%d = 1\n", i)
	}
	path := t.TempDir() + "/settings.toml"
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}

	var settings map[string]int
	if err := ReadTOML(path, &settings); err == nil || !strings.Contains(err.Error(), "limit of 10000") {
		t.Errorf("got %v", err)
	}
}
