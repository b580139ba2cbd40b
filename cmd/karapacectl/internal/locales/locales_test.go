package locales

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestNamesAsGlibcStoresThem(t *testing.T) {
	for text, want := range map[string]Name{
		"de_DE.UTF-8": "de_DE.utf8", "sr_RS@latin": "sr_RS@latin", "es_419.ISO-8859-1": "es_419.iso88591",
		"C": "", "C.UTF-8": "", "POSIX": "", "../de_DE": "", "": "",
	} {
		if got, ok := ParseName(text); got != want || ok != (want != "") {
			t.Errorf("%q: got %q, %t", text, got, ok)
		}
	}
}

func TestLocaleFromARealArchiveWorks(t *testing.T) {
	root := rig.WriteFiles(t, t.TempDir(), map[string]string{Dir + "/none": ""})
	rig.Run(t, exec.Command(rig.Require(t, "localedef"), "--prefix", root, "-i", "de_DE", "-f", "ISO-8859-1", "de_DE.ISO-8859-1")).Expect(0)
	system := System(func(path string) string {
		if _, err := os.Stat(root + path); err != nil {
			return ""
		}
		return root + path
	})
	rig.Equal(t, system.Has("de_DE.iso88591"), true)
	rig.Equal(t, system.Has("de_AT.iso88591"), false)

	copied, err := system.Copy("de_DE.iso88591", root+"/cache")
	rig.Check(t, err)
	rig.Check(t, os.Rename(copied, root+"/de_DE.iso88591"))
	date := exec.Command("date", "-ud", "@0", "+%A")
	date.Env = []string{"LOCPATH=" + root, "LANG=de_DE.ISO-8859-1"}
	rig.Equal(t, rig.Run(t, date).Stdout, "Donnerstag\n")
}

func FuzzName(f *testing.F) {
	f.Add("de_DE.UTF-8@euro")
	f.Fuzz(func(t *testing.T, text string) {
		if name, ok := ParseName(text); ok && (strings.ContainsAny(string(name), "/\x00") || name[0] == '.') {
			t.Fatalf("%q is not safe as a file name", name)
		}
	})
}

func FuzzArchive(f *testing.F) {
	f.Add([]byte("\x09\x01\x02\xde" + strings.Repeat("\x01\x00\x00\x00", 40)))
	f.Fuzz(func(t *testing.T, archive []byte) {
		if _, err := findRecord(bytes.NewReader(archive), "de"); err == nil && !bytes.Contains(archive, []byte("de\x00")) {
			t.Fatal("a locale was found that the archive does not name")
		}
	})
}
