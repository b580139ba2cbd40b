// Package packagedb reads the text records that dpkg and pacman keep of installed packages.
//
// It opens no file, and passes over what it does not understand. Its callers bound the size of the text.
package packagedb

import (
	"iter"
	"strings"
)

// Entry is an installed package.
type Entry struct {
	Name, Version, Arch string
}

// Stanza is one paragraph of a Debian control file, by field name.
type Stanza map[string]string

// Stanzas reads a control file. Of the fields that go on over several lines, it keeps only Conffiles whole.
func Stanzas(text string) iter.Seq[Stanza] {
	return func(yield func(Stanza) bool) {
		current, field := Stanza{}, ""
		var conffiles strings.Builder

		for line := range strings.Lines(text + "\n\n") {
			switch {
			case strings.TrimSpace(line) == "":
				if len(current) == 0 {
					continue
				}
				current["Conffiles"] = conffiles.String()
				if !yield(current) {
					return
				}
				current, field = Stanza{}, ""
				conffiles.Reset()
			case line[0] == ' ' || line[0] == '\t':
				if field == "Conffiles" {
					conffiles.WriteString(line[1:])
				}
			default:
				name, value, _ := strings.Cut(line, ":")
				field = name
				current[name] = strings.TrimSpace(value)
			}
		}
	}
}

// DpkgStatus reads /var/lib/dpkg/status. It counts a package that is half set
// up, but not one of which only the configuration is left.
func DpkgStatus(text string) []Entry {
	var entries []Entry
	for s := range Stanzas(text) {
		status := strings.Fields(s["Status"])
		if s["Package"] != "" && len(status) == 3 && status[2] != "not-installed" && status[2] != "config-files" {
			entries = append(entries, Entry{Name: s["Package"], Version: s["Version"], Arch: s["Architecture"]})
		}
	}
	return entries
}

// Sections is one of pacman's records, such as /var/lib/pacman/local/NAME-VERSION/desc.
type Sections map[string][]string

// ParseSections reads lines "%NAME%", each followed by its values and an empty line.
func ParseSections(text string) Sections {
	sections := Sections{}
	for block := range strings.SplitSeq(text, "\n\n") {
		lines := strings.Split(strings.Trim(block, "\n"), "\n")
		sections[strings.Trim(lines[0], "%")] = lines[1:]
	}
	return sections
}

// Value returns a section that has one line.
func (s Sections) Value(name string) string { return strings.Join(s[name], " ") }

// Entry returns the package of a desc record. Its name is empty for any other text.
func (s Sections) Entry() Entry {
	return Entry{Name: s.Value("NAME"), Version: s.Value("VERSION"), Arch: s.Value("ARCH")}
}
