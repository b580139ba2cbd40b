package builder

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/internal/dev/rig"
)

func TestAMirrorStandsInOnlyForTheDefaultRegistry(t *testing.T) {
	for _, c := range [][3]string{
		{"debian", "http://127.0.0.1:5000/", "127.0.0.1:5000/library/debian true"},
		{"opensuse/leap", "https://example.org/cache", "example.org/cache/opensuse/leap false"},
		{"debian", "nas", "nas/library/debian false"},
		{"example.net/team/base", "example.org", "example.net/team/base false"},
	} {
		repository, err := name.NewRepository(c[0])
		rig.Check(t, err)
		at, plainHTTP, err := Mirrored(repository, c[1])
		rig.Check(t, err)
		rig.Equal(t, fmt.Sprint(at.Name(), " ", plainHTTP), c[2])
	}

	repository, _ := name.NewRepository("debian")
	for _, mirror := range []string{"http://", "ftp://example.org", "https://user:word@example.org"} {
		if _, _, err := Mirrored(repository, mirror); err == nil || strings.Contains(err.Error(), "word@") {
			t.Errorf("%s gave %v", mirror, err)
		}
	}
}

func TestDefaultNames(t *testing.T) {
	for folder, want := range map[string]string{
		"/src/my_app-2": "my_app-2", "/src/R&D notes.d": "R-D-notes-d", "/src/.config": "config", "/src/é": "",
		"/" + strings.Repeat("a", 99): strings.Repeat("a", 64),
	} {
		got, _ := DefaultName(folder)
		rig.Equal(t, string(got), want)
	}
}
