package carry

import (
	"cmp"
	"path"
	"slices"

	"karapace.org/karapace/daemon/internal/filetree"
)

// besideSuffix ends the name under which the new base's side of a conflict is
// put. It has a dot, so that run-parts and the like pass over it.
const besideSuffix = ".karapace-new"

const maxNameLength = 255

// ConflictKind says what each side did.
type ConflictKind string

// The kinds of conflict.
const (
	BothChanged   ConflictKind = "both-changed"
	DeletedByUser ConflictKind = "deleted-by-you"
	DeletedByBase ConflictKind = "deleted-by-update"
)

// Conflict is a path at which the user's side was kept, and the new base's change is not in effect.
type Conflict struct {
	Path string
	Kind ConflictKind
	// Beside is where the new base's side is, or "" if it is nowhere.
	Beside string
}

func compareConflicts(a, b Conflict) int { return cmp.Compare(a.Path, b.Path) }

// conflict notes one. theirs, unless it is nil, will be put beside the path.
func (c *Carrier) conflict(name string, kind ConflictKind, theirs *filetree.Node) {
	if slices.ContainsFunc(c.report.Conflicts, func(known Conflict) bool { return known.Path == name }) {
		return // At a later step, the other side is the user's own earlier one.
	}

	conflict := Conflict{Path: name, Kind: kind}
	if theirs != nil {
		dir, base := path.Split(name)
		conflict.Beside = dir + base[:min(len(base), maxNameLength-len(besideSuffix))] + besideSuffix
		c.beside[conflict.Beside] = theirs
	}
	c.report.Conflicts = append(c.report.Conflicts, conflict)
}

// forgetRegenerated drops the conflicts over binary files that the packages'
// scripts have just written afresh. Those are indexes, such as mime.cache.
func (c *Carrier) forgetRegenerated(before, after *filetree.Tree) {
	c.report.Conflicts = slices.DeleteFunc(c.report.Conflicts, func(conflict Conflict) bool {
		now := after.Get(conflict.Path)
		if conflict.Kind != BothChanged || !now.IsRegular() || now == before.Get(conflict.Path) {
			return false
		}

		start := make([]byte, 8<<10)
		n, _ := now.Content.ReadAt(start, 0) // What cannot be read stays a conflict.
		return slices.Contains(start[:n], 0)
	})
}
