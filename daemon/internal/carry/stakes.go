package carry

import (
	"context"
	"slices"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/daemon/internal/stranding"
)

// ownFiles are the files of the user's that one step carried, and the tree in which they worked.
type ownFiles struct {
	tree  *filetree.Tree
	paths []string
}

func (c *Carrier) noteOwnFiles(step Step, edits []edit) {
	own := ownFiles{tree: step.After}
	for _, e := range edits {
		if e.manner == merging && e.shipped == nil && e.after.IsRegular() {
			own.paths = append(own.paths, e.path)
		}
	}
	c.own = append(c.own, own)
}

// Weigh returns all that is stranded if the user leaves the tree old for final, which is the last result of Carry.
func (c *Carrier) Weigh(
	ctx context.Context, old, final *filetree.Tree, volumes []stranding.Volume,
) ([]stranding.Item, error) {
	versions := func(tree *filetree.Tree) (map[string]string, error) {
		files := inventory.InLayers(tree)
		installed, err := inventory.Detect(files).Packages(ctx, files)
		return versionsOf(installed), err
	}

	moves := []stranding.Move{{Old: old, Volumes: volumes}}
	for _, own := range c.own {
		// A later step may have replaced or deleted a file.
		paths := slices.DeleteFunc(slices.Clone(own.paths), func(name string) bool {
			now := final.Get(name)
			return !now.IsRegular() || now.Content != own.tree.Get(name).Content
		})
		moves = append(moves, stranding.Move{Old: own.tree, Work: paths})
	}

	for _, move := range moves {
		move.New, move.Packages = final, versions
		items, err := stranding.Check(move)
		if err != nil {
			return nil, err
		}
		c.report.Stranded = append(c.report.Stranded, items...)
	}

	c.report.Stranded, c.report.LostPythons = stranding.Sorted(c.report.Stranded), stranding.LostPythons(old, final)
	return c.report.Stranded, nil
}
