// Package packagedb reads the text records that dpkg, pacman and apk keep of installed packages,
// and knows what can name a package.
//
// It opens no file, and passes over what it does not understand. It owns the limits
// on what is read of any package database, for the daemon and the hub alike.
package packagedb

import (
	"cmp"
	"fmt"
	"iter"
	"strings"
)

const (
	// MaxPackages is how many packages a tree may have. A desktop with all of TeX Live has about 8,000.
	MaxPackages = 20_000
	// MaxRecordSize is the callers' limit on one file of text. dpkg's status has about 1 kB for each package.
	MaxRecordSize = 32 << 20
	// maxFields is how many different fields of a record are kept.
	maxFields = 100
)

// ErrTooMany refuses a database with more than MaxPackages.
var ErrTooMany = fmt.Errorf("it lists more packages than the limit of %d", MaxPackages)

// Entry is an installed package.
type Entry struct {
	Name, Version, Arch string
	// Source and SourceVersion name what it was built from, by which advisories go. Both are empty if that is
	// not known.
	Source, SourceVersion string
}

// Stanza is one paragraph of lines "FIELD: VALUE", by field name.
type Stanza map[string]string

// Stanzas reads a Debian control file. Of the fields that go on over several lines, it keeps only Conffiles whole.
func Stanzas(text string) iter.Seq[Stanza] {
	return func(yield func(Stanza) bool) {
		current, field := Stanza{}, ""
		var conffiles strings.Builder

		end := func() bool {
			if len(current) == 0 {
				return true
			}
			finished := current
			finished["Conffiles"] = conffiles.String()
			current, field = Stanza{}, ""
			conffiles.Reset()
			return yield(finished)
		}

		for line := range strings.Lines(text) {
			switch {
			case strings.TrimSpace(line) == "":
				if !end() {
					return
				}
			case line[0] == ' ' || line[0] == '\t':
				if field == "Conffiles" {
					conffiles.WriteString(line[1:])
				}
			case len(current) < maxFields:
				name, value, _ := strings.Cut(line, ":")
				field = name
				current[name] = strings.TrimSpace(value)
			}
		}
		end()
	}
}

// entries reads a file with one stanza for each package. Those without a name are left out.
func entries(text string, parse func(Stanza) Entry) (list []Entry, err error) {
	count := 0
	for s := range Stanzas(text) {
		if count++; count > MaxPackages {
			return nil, ErrTooMany
		}
		if entry := parse(s); entry.Name != "" {
			list = append(list, entry)
		}
	}
	return list, nil
}

// DpkgStatus reads /var/lib/dpkg/status. It counts a package that is half set
// up, but not one of which only the configuration is left.
func DpkgStatus(text string) ([]Entry, error) {
	return entries(text, func(s Stanza) Entry {
		status := strings.Fields(s["Status"])
		if len(status) != 3 || status[2] == "not-installed" || status[2] == "config-files" {
			return Entry{}
		}
		return s.DebianEntry()
	})
}

// DebianEntry returns the package of a stanza, whose field Source is "NAME", "NAME (VERSION)" or missing.
func (s Stanza) DebianEntry() Entry {
	source, version, _ := strings.Cut(s["Source"], " (")
	return Entry{
		Name: s["Package"], Version: s["Version"], Arch: s["Architecture"],
		Source: cmp.Or(source, s["Package"]), SourceVersion: cmp.Or(strings.TrimSuffix(version, ")"), s["Version"]),
	}
}

// ApkInstalled reads /lib/apk/db/installed, whose fields have one letter.
func ApkInstalled(text string) ([]Entry, error) {
	return entries(text, func(s Stanza) Entry {
		return Entry{Name: s["P"], Version: s["V"], Arch: s["A"], Source: cmp.Or(s["o"], s["P"]), SourceVersion: s["V"]}
	})
}

// Sections is one of pacman's records, such as /var/lib/pacman/local/NAME-VERSION/desc. A value may have many lines.
type Sections map[string]string

// ParseSections reads lines "%NAME%", each followed by its values and an empty line.
func ParseSections(text string) Sections {
	sections := Sections{}
	for block := range strings.SplitSeq(text, "\n\n") {
		if name, value, _ := strings.Cut(strings.Trim(block, "\n"), "\n"); len(sections) < maxFields {
			sections[strings.Trim(name, "%")] = value
		}
	}
	return sections
}

// Entry returns the package of a desc record. Its name is empty for any other text.
func (s Sections) Entry() Entry {
	return Entry{
		Name: s["NAME"], Version: s["VERSION"], Arch: s["ARCH"],
		Source: cmp.Or(s["BASE"], s["NAME"]), SourceVersion: s["VERSION"],
	}
}
