package pkgstate

import (
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/merge"
)

// recordFile is a file of a manager's that merges record by record.
type recordFile struct {
	path   string
	format merge.Format
	// late is for records that would get in the way of installing. Only the user's removals are made before that.
	late bool
}

const (
	overridesFile  = "/var/lib/dpkg/statoverride"
	diversionsFile = "/var/lib/dpkg/diversions"
	dnf4Locks      = "/etc/dnf/plugins/versionlock.list"
	dnf5Locks      = "/etc/dnf/versionlock.toml"
	zypperLocks    = "/etc/zypp/locks"
)

var (
	wholeLines = merge.Lines(func(line string) string { return line })
	// ucfLines describe the file that a package brought, and where both sides have one, the new version's is there.
	ucfLines = merge.Format{
		Split: merge.Lines(merge.LastWord).Split, Combine: func(_, _, theirs string) string { return theirs },
	}
	overrides = merge.Lines(func(line string) string { return overrideFields(line)[3] })

	recordFiles = []recordFile{
		{path: "/var/lib/dpkg/arch", format: wholeLines},
		{path: diversionsFile, format: merge.Format{Split: splitDiversions}},
		{path: overridesFile, format: overrides, late: true},
		{path: "/var/cache/debconf/config.dat", format: merge.Paragraphs},
		{path: "/var/cache/debconf/passwords.dat", format: merge.Paragraphs},
		{path: "/var/cache/debconf/templates.dat", format: merge.Paragraphs},
		{path: "/var/lib/ucf/hashfile", format: ucfLines},
		{path: "/var/lib/ucf/registry", format: ucfLines},
		{path: dnf4Locks, format: wholeLines, late: true},
		{path: dnf5Locks, format: blocks("[[packages]]"), late: true},
		{path: zypperLocks, format: blocks("\n\n"), late: true},
		{path: "/var/lib/zypp/RequestedLocales", format: wholeLines},
		{path: "/var/lib/zypp/SoftLocks", format: wholeLines},
	}
)

// blocks is the format of records that have no key but their text, and begin with a separator.
func blocks(separator string) merge.Format {
	return merge.Format{Split: func(text string) (records []merge.Record, ok bool) {
		for i, block := range strings.Split(text, separator) {
			if block = strings.TrimSpace(block); block == "" {
				continue
			}
			if opening := strings.TrimSpace(separator); i > 0 && opening != "" {
				block = opening + "\n" + block
			}
			records = append(records, merge.Record{Key: block, Text: block + "\n\n"})
		}
		return records, true
	}}
}

func (s *State) mergeRecords(tree *filetree.Tree, file recordFile, onlyRemovals bool) {
	if s.before.Get(file.path) == s.after.Get(file.path) {
		return
	}
	read := func(tree *filetree.Tree) []merge.Record {
		records, _ := file.format.Split(s.reader.Text(tree, file.path)) // These formats take any text.
		return records
	}
	base, mine, theirs := read(s.before), read(s.after), read(tree)

	switch {
	case file.path == diversionsFile:
		// A package's script makes and ends its own diversions, and moves the file as it does.
		base, mine = usersDiversions(s.before, &s.reader), usersDiversions(s.after, &s.reader)
	case onlyRemovals:
		mine = slices.DeleteFunc(mine, func(record merge.Record) bool { return !slices.Contains(base, record) })
	case file.path == overridesFile:
		mine = slices.DeleteFunc(mine, func(record merge.Record) bool {
			return !slices.Contains(base, record) && !s.hasAccountsOf(tree, record)
		})
	}

	merged := file.format.MergeRecords(base, mine, theirs)
	if slices.Equal(merged, theirs) {
		return
	}

	var text []byte
	for _, record := range merged {
		text = append(text, record.Text...)
	}
	like := s.after.Get(file.path)
	if !like.IsRegular() {
		like = &filetree.Node{Mode: 0o644}
	}
	tree.Put(tree.Locate(file.path), like.WithBytes(text))
}

// overrideFields returns the user, the group, the mode and the path.
func overrideFields(line string) (fields [4]string) {
	copy(fields[:], strings.SplitN(strings.TrimSuffix(line, "\n"), " ", len(fields)))
	return fields
}

// hasAccountsOf checks an override, since dpkg does nothing at all while one names an unknown account.
func (s *State) hasAccountsOf(tree *filetree.Tree, override merge.Record) bool {
	fields := overrideFields(override.Text)
	for i, accounts := range []string{"/etc/passwd", "/etc/group"} {
		name := fields[i]
		if !strings.HasPrefix(name, "#") && !strings.Contains("\n"+s.reader.Text(tree, accounts), "\n"+name+":") {
			s.cannotCarry("the dpkg-statoverride of %s, because the new version has no account %s", fields[3], name)
			return false
		}
	}
	return true
}

// applyOverrides gives the files that the user overrode the owner and the mode that they had.
func (s *State) applyOverrides(tree *filetree.Tree, renumber func(*filetree.Node) *filetree.Node) {
	old, now := s.reader.Text(s.before, overridesFile), s.reader.Text(tree, overridesFile)

	for line := range strings.Lines(s.reader.Text(s.after, overridesFile)) {
		name := path.Clean("/" + overrideFields(line)[3])
		mine, target := renumber(s.after.Get(s.after.Locate(name))), tree.Locate(name)
		current := tree.Get(target)
		if strings.Contains(old, line) || !strings.Contains(now, line) || mine == nil || current == nil {
			continue
		}

		changed := current.Copy()
		changed.Mode, changed.Attributes = mine.Mode, mine.Attributes
		switch {
		case current.Kind != mine.Kind || filetree.SameAccess(current, mine):
		case current.IsDir():
			tree.PutDir(target, changed)
		default:
			tree.Put(target, changed)
		}
	}
}
