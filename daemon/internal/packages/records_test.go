package packages

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/dev/rig"
)

func TestCompareAndDiff(t *testing.T) {
	before := []Package{{Name: "gone", Version: "1"}, {Name: "marked", Version: "1"}, {Name: "newer", Version: "1"}}
	after := []Package{
		{Name: "asked", Version: "1", Requested: true}, {Name: "marked", Version: "1", Requested: true},
		{Name: "needed", Version: "1"}, {Name: "newer", Version: "2"},
	}

	rig.Equal(t, fmt.Sprint(Compare(before, after)), "{[asked marked] [gone] [newer] [needed]}")
	rig.Equal(t, Compare(after, after).Empty(), true)
	rig.Equal(t, fmt.Sprint(Diff(before, after)), "[{asked  1} {gone 1 } {needed  1} {newer 1 2}]")
}

func TestTheViewFollowsTheOverlayAndStaysInside(t *testing.T) {
	outside := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"secret": "host"})
	lower := rig.WriteFiles(t, rig.TempDir(t),
		map[string]string{"etc/kept": "low", "etc/deleted": "low", "replaced/old": "low"})
	upper := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"etc/new": "up", "replaced/new": "up"})
	rig.Check(t, errors.Join(
		unix.Mknod(upper+"/etc/deleted", unix.S_IFCHR, 0),
		unix.Setxattr(upper+"/replaced", "user.overlay.opaque", []byte("y"), 0),
		unix.Mkfifo(upper+"/pipe", 0o644),
		os.Symlink(outside, upper+"/absolute"), os.Symlink("../../../.."+outside, upper+"/relative"),
		os.Symlink("/etc", upper+"/settings"), os.Symlink("loop", upper+"/loop")))
	sys := System{Lowers: []string{upper, lower}}

	for name, want := range map[string]string{
		"/settings/kept": "low", "/settings/new": "up", "/etc/deleted": "", "/replaced/old": "", "/absolute/secret": "",
		"/relative/secret": "",
	} {
		rig.Equal(t, name+must(sys.ReadFile(name))(t), name+want)
	}
	for _, name := range []string{"/pipe", "/loop"} {
		if _, err := sys.ReadFile(name); err == nil {
			t.Errorf("%s was read", name)
		}
	}
	rig.Equal(t, fmt.Sprint(must(sys.view().Names("/etc"))(t)), "[kept new]")
}

func TestFileListsThatShareOneLargeFileAreRefused(t *testing.T) {
	files := map[string]string{"usr/bin/apt-get": "", "large": strings.Repeat("x", 30<<20),
		"var/lib/dpkg/info/format": "1"}
	for i := range 20 {
		files["var/lib/dpkg/status"] += fmt.Sprintf("Package: p%d\nStatus: install ok installed\n\n", i)
	}
	sys := System{Lowers: []string{rig.WriteFiles(t, rig.TempDir(t), files)}}
	for i := range 20 {
		rig.Check(t, os.Symlink("/large", fmt.Sprintf("%s/var/lib/dpkg/info/p%d.md5sums", sys.Lowers[0], i)))
	}

	_, err := must(Detect(sys))(t).Files(t.Context(), sys)
	rig.Equal(t, fmt.Sprint(err), "read the file lists of apt: they are over the limit of 512 MiB")
}

func TestOnlyAKeyThatCannotBeSwappedIsImported(t *testing.T) {
	for text, want := range map[string]bool{
		"file:/etc/key": true, "https://example.org/key": true, "http://127.0.0.1:80/key": true,
		"http://example.org/key": false, "http://127.0.0.1.example.org/key": false, "ftp://example.org/key": false,
		"--eval=x": false, "file:-x": false,
	} {
		if _, safe := keyLocation(text); safe != want {
			t.Errorf("%s: got %t", text, safe)
		}
	}
}

func TestRoles(t *testing.T) {
	for name, want := range map[string]Role{
		"/var/lib/dpkg/status": Database, "/var/lib/dpkg/status-old": Cache, "/var/lib/apt/lists/partial/x": Cache,
		"/etc/apt/sources.list": Sources, "/etc/ld.so.cache": Generated, "/var/lib/dpkg-notes": Ordinary,
		"/var/log/mine.log": Ordinary,
	} {
		if got := aptLayout.Role(name); got != want {
			t.Errorf("%s has the role %d, want %d", name, got, want)
		}
	}
}

func FuzzManagersOutput(f *testing.F) {
	f.Add("'copy:/a b/jq.deb' jq_1%3a1.6_amd64.deb 1 SHA256:" + strings.Repeat("0", 64))
	f.Add("./a\\040b type=file sha256digest=00\n | a | package | 1 | noarch | r\na\t0:1-1\tnoarch")
	f.Fuzz(func(t *testing.T, text string) {
		parseMtree(text)
		parseMadison(text)
		parseZypperRow(text)
		if archives, err := parseURIs(text); err != nil && archives != nil {
			t.Fatal("a part of a list was returned")
		}
	})
}
