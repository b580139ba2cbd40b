package packagedb

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

const status = `Package: jq
Status: install ok installed
Architecture: amd64
Source: jq-source (1.6-2)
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
	want := []Entry{{"jq", "1.6-2.1", "amd64", "jq-source", "1.6-2"}, {"held", "2:1.0", "all", "held", "2:1.0"}}
	if got, err := DpkgStatus(status); err != nil || !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestPacmanRecord(t *testing.T) {
	sections := ParseSections(desc)
	got := sections.Entry()
	if got != (Entry{"zlib", "1:1.3-2", "x86_64", "zlib", "1:1.3-2"}) || sections["DEPENDS"] != "a\nb" {
		t.Fatalf("got %v", sections)
	}
}

func TestAListMayHaveAsManyPackagesAsTheLimit(t *testing.T) {
	const stanza = "Package: a\nStatus: install ok installed\n\n"

	if got, err := DpkgStatus(strings.Repeat(stanza, MaxPackages)); err != nil || len(got) != MaxPackages {
		t.Errorf("got %d packages and %v", len(got), err)
	}
	if _, err := DpkgStatus(strings.Repeat(stanza, MaxPackages+1)); !errors.Is(err, ErrTooMany) {
		t.Errorf("got %v", err)
	}
}

func TestNoRequestIsAnOption(t *testing.T) {
	for request, valid := range map[string]bool{
		"g++": true, "libc6:i386=2.36-9~a": true, "@group": true, "-oDir=/": false, "a\nb": false, "": false,
	} {
		if err := CheckRequest(request); (err == nil) != valid {
			t.Errorf("%q: got %v", request, err)
		}
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(status)
	f.Add(desc)
	f.Fuzz(func(t *testing.T, text string) {
		ParseSections(text).Entry()
		entries, _ := DpkgStatus(text)
		for _, entry := range entries {
			if entry.Name == "" {
				t.Fatal("a package has no name")
			}
		}
	})
}
