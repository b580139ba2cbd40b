package carry

import (
	"context"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
)

// edit is what the user did to one path. before or after is nil where it did not exist.
type edit struct {
	path          string
	before, after *filetree.Node
	manner        manner
	when          timing

	// deletedDir is the directory whose deletion this one is a part of, if any.
	deletedDir string
	// shipped is what the user's package said of this file, if they changed a file of a package they installed.
	shipped *packages.File
}

// manner says how an edit meets what the new tree has at its path.
type manner int

const (
	// merging combines both sides' changes, and reports a conflict.
	merging manner = iota
	// overriding takes the user's side without a word.
	overriding
	// accessOnly carries the mode and owner, if the new tree has the same file.
	accessOnly
	// ifItLeads takes the user's link without a word, but only if it leads somewhere in the new tree.
	ifItLeads
)

// listEdits returns a step's edits in an order in which they can be made: a new
// directory before its entries, and a deleted one after each of them.
func listEdits(ctx context.Context, step Step) ([]edit, error) {
	var edits []edit

	err := filetree.Compare(ctx, step.Before, step.After, func(d filetree.Difference) error {
		if d.After == nil && d.Before.IsDir() {
			edits = appendDeletions(edits, d.Path, d.Before, d.Path)
		} else {
			edits = append(edits, edit{path: d.Path, before: d.Before, after: d.After, manner: merging})
		}
		return nil
	})
	return edits, err
}

// appendDeletions deletes file by file, so that what the new base adds to a directory stays.
func appendDeletions(edits []edit, name string, node *filetree.Node, deletedDir string) []edit {
	for _, child := range filetree.Names(node) {
		edits = appendDeletions(edits, name+"/"+child, node.Child(child), deletedDir)
	}
	return append(edits, edit{path: name, before: node, deletedDir: deletedDir})
}
