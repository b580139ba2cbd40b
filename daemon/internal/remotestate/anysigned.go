package remotestate

import (
	"os"
	"path/filepath"
	"slices"
)

// AnySigned reports whether the store at root may ever have accepted a signed tag.
func AnySigned(root string) bool {
	dir := filepath.Join(root, folder)
	files, err := os.ReadDir(dir)
	isSigned := func(file os.DirEntry) bool { return filepath.Ext(file.Name()) == signedEnding }
	return err != nil && !isAbsent(dir, err) || slices.ContainsFunc(files, isSigned)
}
