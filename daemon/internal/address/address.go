// Package address knows the many ways to spell where a remote is, and answers two questions about them.
//
// [Normal] is what a server's URL is dialled as. It changes nothing that could lead to another server,
// so credentials go by it. [Same] says whether two addresses are one place, and is wider: trust, the
// memory of a remote and the tag that a name follows go by it, and must not end at a change of spelling.
//
// Records keep an address as it was spelt when they were written. So compare with Same, and never with ==.
package address

import (
	"karapace.org/karapace/internal/hostpath"
)

// Same reports whether two URLs or absolute paths are one place. It is false where Compare cannot tell.
func Same(a, b string) bool {
	same, _ := Compare(a, b)
	return same
}

// Compare is Same for a guard, which must refuse on an error. Only two folders with different
// paths are looked up on the disk, and only they can fail.
func Compare(a, b string) (same bool, err error) {
	pathA, isFolderA := hostpath.FromText(a)
	pathB, isFolderB := hostpath.FromText(b)

	switch {
	case isFolderA != isFolderB:
		return false, nil
	case isFolderA:
		return sameFolder(pathA, pathB)
	default:
		return serverPlace(a) == serverPlace(b), nil
	}
}

// Place returns one address for all the spellings of a place, to file things under. It is not one to
// dial, and a folder that is mounted twice has two.
func Place(text string) string {
	path, isFolder := hostpath.FromText(text)
	if !isFolder {
		return serverPlace(text)
	}

	found, _ := findFolder(path)
	return hostpath.Text(found.path)
}
