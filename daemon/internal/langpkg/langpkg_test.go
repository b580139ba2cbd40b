package langpkg

import (
	"fmt"
	"testing"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/internal/dev/rig"
)

// Package carry tests each manager's records through a whole merge. This is the choice of what stays whole.
func TestWhichPackagesAreKeptWhole(t *testing.T) {
	const local, distributions = "/usr/local/lib/node_modules", "/usr/share/node_modules"
	type release struct{ version, code string }
	old, newer := release{"1", "old"}, release{"2", "new"}

	for name, c := range map[string]struct {
		site         string
		mine, theirs release
		want         string
	}{
		"both upgraded":            {local, release{"3", "mine"}, newer, "old, 1 conflicts"},
		"both upgraded alike":      {local, newer, newer, "old, 0 conflicts"},
		"edited and upgraded":      {local, release{"1", "mine"}, newer, "old, 1 conflicts"},
		"both edited one release":  {local, release{"1", "mine"}, release{"1", "patched"}, "patched, 0 conflicts"},
		"edited the distributions": {distributions, release{"1", "mine"}, newer, "new, 0 conflicts"},
		"only touched":             {local, old, newer, "new, 0 conflicts"},
	} {
		t.Run(name, func(t *testing.T) {
			code := c.site + "/lib/index.js"
			treeOf := func(r release) *filetree.Tree {
				tree, file := filetree.New(), &filetree.Node{Mode: 0o644}
				tree.Put(code, file.WithBytes([]byte(r.code)))
				tree.Put(c.site+"/lib/package.json", file.WithBytes(fmt.Appendf(nil, `{"version": %q}`, r.version)))
				return tree
			}

			tree, conflicts, err := KeepWhole(Sides{treeOf(old), treeOf(c.mine), treeOf(c.theirs)}, []string{code})
			rig.Check(t, err)
			text, _, err := tree.Get(code).Bytes(100)
			rig.Check(t, err)
			rig.Equal(t, fmt.Sprintf("%s, %d conflicts", text, len(conflicts)), c.want)
		})
	}
}
