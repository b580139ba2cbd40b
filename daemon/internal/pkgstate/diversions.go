package pkgstate

import (
	"errors"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/merge"
)

// diversion sends a path elsewhere for all packages but one. by is ":" if it is for all.
type diversion struct{ from, to, by string }

func splitDiversions(text string) (records []merge.Record, ok bool) {
	for lines := strings.Split(text, "\n"); len(lines) >= 3; lines = lines[3:] {
		records = append(records, merge.Record{Key: lines[0], Text: strings.Join(lines[:3], "\n") + "\n"})
	}
	return records, true
}

func diversionOf(record merge.Record) diversion {
	lines := strings.Split(record.Text, "\n")
	return diversion{from: lines[0], to: lines[1], by: lines[2]}
}

// usersDiversions leaves out those that a package's script has made.
func usersDiversions(tree *filetree.Tree, reader *filetree.Reader) []merge.Record {
	records, _ := splitDiversions(reader.Text(tree, diversionsFile))

	return slices.DeleteFunc(records, func(record merge.Record) bool {
		stem := "/var/lib/dpkg/info/" + diversionOf(record).by
		scripts := slices.Concat(tree.Glob(stem+".p*inst"), tree.Glob(stem+":*.p*inst"))

		return slices.ContainsFunc(scripts, func(script string) bool {
			return strings.Contains(reader.Text(tree, script), "dpkg-divert")
		})
	})
}

// Divert returns the old and the new base as if they had had the user's diversions all along.
// The new version's file then goes where dpkg would put it, and does not meet what the user has in its place.
func Divert(before, after, onto *filetree.Tree) (oldBase, newBase *filetree.Tree, err error) {
	if before.Get(diversionsFile) == after.Get(diversionsFile) {
		return before, onto, nil
	}

	reader := &filetree.Reader{Limit: maxRecordSize}
	old, mine := usersDiversions(before, reader), usersDiversions(after, reader)
	theirs, _ := splitDiversions(reader.Text(onto, diversionsFile))
	oldBase, newBase = before.Clone(), onto.Clone()

	for _, record := range old {
		if d := diversionOf(record); !slices.Contains(mine, record) && slices.Contains(theirs, record) {
			move(oldBase, d.to, d.from)
			move(newBase, d.to, d.from)
		}
	}
	for _, record := range mine {
		d := diversionOf(record)
		if slices.Contains(old, record) || slices.Contains(theirs, record) {
			continue
		}
		if after.Get(after.Locate(d.to)) != nil {
			move(oldBase, d.from, d.to)
			move(newBase, d.from, d.to)
			continue
		}

		// Nothing was renamed, so the old file stays in its place, and only a newer one goes aside.
		stays, comes := before.Get(before.Locate(d.from)), onto.Get(onto.Locate(d.from))
		same, failure := filetree.SameContent(stays, comes)
		if err = errors.Join(err, failure); !same && !stays.IsDir() && move(newBase, d.from, d.to) && stays != nil {
			newBase.Put(newBase.Locate(d.from), stays)
		}
	}
	return oldBase, newBase, errors.Join(err, reader.Err)
}

// move renames a file, and reports whether there was one.
func move(tree *filetree.Tree, from, to string) bool {
	from, to = tree.Locate(from), tree.Locate(to)

	node := tree.Get(from)
	if node == nil || node.IsDir() || tree.Get(to).IsDir() {
		return false
	}
	tree.Remove(from)
	tree.Put(to, node)
	return true
}
