package packagedb

import (
	"slices"
	"testing"
)

const status = `Package: jq
Status: install ok installed
Architecture: amd64
Version: 1.6-2.1
Description: a processor
 Package: not-a-field

Package: removed
Status: deinstall ok config-files
Version: 1

Package: held
Status: hold ok unpacked
Architecture: all
Version: 2:1.0`

const desc = "%NAME%\nzlib\n\n%VERSION%\n1:1.3-2\n\n%ARCH%\nx86_64\n\n%DEPENDS%\na\nb\n\n"

func TestDpkgStatusListsWhatHasFiles(t *testing.T) {
	want := []Entry{{"jq", "1.6-2.1", "amd64"}, {"held", "2:1.0", "all"}}
	if got := DpkgStatus(status); !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestPacmanRecord(t *testing.T) {
	sections := ParseSections(desc)
	if got := sections.Entry(); got != (Entry{"zlib", "1:1.3-2", "x86_64"}) || len(sections["DEPENDS"]) != 2 {
		t.Fatalf("got %v", sections)
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(status)
	f.Add(desc)
	f.Fuzz(func(t *testing.T, text string) {
		ParseSections(text).Entry()
		for _, entry := range DpkgStatus(text) {
			if entry.Name == "" {
				t.Fatal("a package has no name")
			}
		}
	})
}
