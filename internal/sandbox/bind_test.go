package sandbox

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestBindForms(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	rig.Check(t, err)
	rig.Check(t, os.Mkdir(dir+"/a:b", 0o755))
	t.Chdir(dir)
	t.Setenv("HOME", dir)
	for text, want := range map[string]Bind{
		".": {dir, dir, false}, ".:ro": {dir, dir, true}, "~:/x/../y/:rw": {dir, "/y", false},
		"a:b": {dir + "/a:b", dir + "/a:b", false}, "a:b:/mnt:ro": {dir + "/a:b", "/mnt", true}, ":/x": {}, ".:/": {}, "/": {},
	} {
		if got, err := ParseBind(text); got != want || (err != nil) != (want == Bind{}) {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
}

func TestSocketsOfAnAddress(t *testing.T) {
	if got := SocketsOf("unix:path=/a%20b,guid=1;unix:abstract=/c;unix:guid=2,path=/d"); !slices.Equal(got, []string{"/a b", "/d"}) {
		t.Fatal(got)
	}
}

func FuzzParseBind(f *testing.F) {
	f.Add("/tmp:/a/../b:ro")
	f.Fuzz(func(t *testing.T, text string) {
		if bind, err := ParseBind(text); err == nil && (!filepath.IsAbs(bind.Host) || !filepath.IsAbs(bind.Path) || filepath.Clean(bind.Path) == "/") {
			t.Fatalf("%q gave %v", text, bind)
		}
	})
}
