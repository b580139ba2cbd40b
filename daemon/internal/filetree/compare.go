package filetree

import "context"

// Difference is one path that is not the same in two trees. Before or After is nil where it does not exist.
type Difference struct {
	Path          string
	Before, After *Node
}

// Compare reports the paths that differ in more than their times, a directory
// before its entries. An added directory is followed by all that it holds. Of a
// directory that is gone, or has become a file, only its own path is reported.
func Compare(ctx context.Context, before, after *Tree, report func(Difference) error) error {
	return compareEntries(ctx, "", before.root, after.root, report)
}

func compareEntries(ctx context.Context, dir string, before, after *Node, report func(Difference) error) error {
	for _, name := range Names(before, after) {
		if err := ctx.Err(); err != nil {
			return err
		}

		difference := Difference{dir + "/" + name, before.Child(name), after.Child(name)}
		if difference.Before == difference.After {
			continue
		}

		same, err := Same(difference.Before, difference.After)
		if err == nil && !same {
			err = report(difference)
		}
		if err == nil && difference.After.IsDir() {
			err = compareEntries(ctx, difference.Path, difference.Before, difference.After, report)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// SameTree reports whether two files, or two directories with all below them, differ in nothing but times.
func SameTree(a, b *Node) (bool, error) {
	if a == b {
		return true, nil
	}
	if same, err := Same(a, b); !same || a.Len() != b.Len() {
		return false, err
	}

	for name, child := range a.children {
		if same, err := SameTree(child, b.children[name]); !same {
			return false, err
		}
	}
	return true, nil
}
