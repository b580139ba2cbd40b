package carry

import (
	"cmp"
	"path"
	"slices"
	"strconv"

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
	// Detail says what was kept, where that is not simply the user's file.
	Detail string

	theirs *filetree.Node
}

func compareConflicts(a, b Conflict) int { return cmp.Compare(a.Path, b.Path) }

// conflict notes one. theirs, unless it is nil, will be put beside the path. A path can have a second
// conflict at a later step, whose other side holds the user's own earlier work, and so must be kept too.
func (c *Carrier) conflict(name string, kind ConflictKind, theirs *filetree.Node) {
	c.addConflict(Conflict{Path: name, Kind: kind, theirs: theirs})
}

func (c *Carrier) addConflict(conflict Conflict) {
	isKnown := func(known Conflict) bool {
		return known.Path == conflict.Path && (conflict.theirs == nil || known.theirs == conflict.theirs)
	}
	if !slices.ContainsFunc(c.report.Conflicts, isKnown) {
		c.report.Conflicts = append(c.report.Conflicts, conflict)
	}
}

// putBeside puts the other side of a conflict into a tree, and returns where. It replaces nothing: a file
// from an earlier update may have been edited. It returns "" if a later step did away with the folder.
func putBeside(tree *filetree.Tree, conflict Conflict) string {
	dir, base := path.Split(conflict.Path)
	if conflict.theirs == nil || !tree.Get(dir).IsDir() {
		return ""
	}

	for number := 1; ; number++ {
		suffix := besideSuffix
		if number > 1 {
			suffix += "." + strconv.Itoa(number)
		}
		name := dir + base[:min(len(base), maxNameLength-len(suffix))] + suffix

		present := tree.Get(name)
		if present == nil {
			tree.Put(name, conflict.theirs)
			return name
		}
		if same, _ := filetree.SameTree(present, conflict.theirs); same { // What cannot be read is left alone.
			return name
		}
	}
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
