package installed

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

// layer makes a tar of pairs of name and content.
func layer(t testing.TB, files ...string) []byte {
	var out bytes.Buffer
	archive := tar.NewWriter(&out)

	for i := 0; i < len(files); i += 2 {
		if err := archive.WriteHeader(&tar.Header{Name: files[i], Size: int64(len(files[i+1]))}); err != nil {
			t.Fatal(err)
		}
		_, _ = archive.Write([]byte(files[i+1]))
	}
	_ = archive.Close()
	return out.Bytes()
}

func dpkg(name, version string) string {
	return fmt.Sprintf("Package: %s\nStatus: install ok installed\nVersion: %s\n\n", name, version)
}

func pacman(name, version string) string {
	return "%NAME%\n" + name + "\n\n%VERSION%\n" + version + "\n\n"
}

func TestUpperLayersReplaceAndHideRecords(t *testing.T) {
	const status, local = "var/lib/dpkg/status", "var/lib/pacman/local/"
	debian := layer(t, "./"+status, dpkg("zlib", "1")+dpkg("bash", "5"), "home/"+status, dpkg("stray", "1"))
	arch := layer(t, local+"git-1/desc", pacman("git", "1"), local+"vim-9/desc", pacman("vim", "9"))

	for _, c := range []struct {
		want   string
		layers [][]byte
	}{
		{"[{bash 5} {zlib 1}]", [][]byte{debian, layer(t, "etc/.wh.motd", "")}},
		{"[{jq 1.6}]", [][]byte{debian, layer(t, status, dpkg("jq", "1.6"))}},
		{"[]", [][]byte{debian, layer(t, "var/.wh.lib", "")}},
		{"[{git 2} {vim 9}]", [][]byte{arch, layer(t, local+".wh.git-1", "", local+"git-2/desc", pacman("git", "2"))}},
		{"[{ed 1}]", [][]byte{arch, layer(t, local+"ed-1/desc", pacman("ed", "1"), local+".wh..wh..opq", "")}},
		{"[{musl 1.2.5-r0}]", [][]byte{layer(t, "lib/apk/db/installed", "P:musl\nV:1.2.5-r0\n\n")}},
		{"[]", [][]byte{layer(t, status, strings.Repeat(dpkg("jq", "1.6"), maxPackages+1))}},
		{"[]", [][]byte{[]byte("no tar at all")}},
	} {
		var records Records
		for _, content := range c.layers {
			if err := records.ApplyLayer(bytes.NewReader(content)); err != nil {
				t.Fatal(err)
			}
		}

		if got := fmt.Sprint(records.Packages()); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestALayerThatRepeatsAHugeRecordIsNotReadToItsEnd(t *testing.T) {
	one := layer(t, "var/lib/dpkg/status", dpkg("jq", "1")+strings.Repeat("x", 30<<20))
	const trailer = 1024
	var copies []io.Reader
	for range 10 {
		copies = append(copies, bytes.NewReader(one[:len(one)-trailer]))
	}

	var records Records
	err := records.ApplyLayer(io.MultiReader(append(copies, iotest.ErrReader(errors.New("read to the end")))...))
	if err != nil || len(records.Packages()) > 0 {
		t.Errorf("got %v and %v", records.Packages(), err)
	}
}

func FuzzApplyLayer(f *testing.F) {
	f.Add(layer(f, "var/lib/dpkg/status", dpkg("bash\xff", "5"), "var/lib/pacman/local/a/desc", pacman("a", "1")))

	f.Fuzz(func(t *testing.T, content []byte) {
		var records Records
		_ = records.ApplyLayer(bytes.NewReader(content))

		for _, p := range records.Packages() {
			if len(p.Name) > maxText || len(p.Version) > maxText || !utf8.ValidString(p.Name+p.Version) {
				t.Errorf("%q", p)
			}
		}
	})
}
