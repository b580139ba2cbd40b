package inventory

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/internal/packagedb"
)

// Tree is a root file system. Paths are absolute, and links are followed as a program inside would.
type Tree interface {
	Exists(name string) bool
	// Open refuses all but regular files, since a pipe would never answer. A missing one is fs.ErrNotExist.
	Open(name string) (File, error)
	// Names lists a folder, sorted. A missing one is empty. It may give up with ErrCrowded past MaxNames.
	Names(dir string) ([]string, error)
}

// File is an open file of a tree.
type File struct {
	*io.SectionReader
	io.Closer
}

// MaxNames is how many entries a folder of records may have. Some have two for each package.
const MaxNames = 2 * packagedb.MaxPackages

// ErrCrowded refuses a folder with more entries.
var ErrCrowded = fmt.Errorf("it has more entries than the limit of %d", MaxNames)

// openUpTo refuses a file by its size, before anything of it is read.
func openUpTo(tree Tree, name string, limit int64) (File, error) {
	file, err := tree.Open(name)
	if err == nil && file.Size() > limit {
		_ = file.Close()
		return File{}, fmt.Errorf("%s is over the limit of %d MiB", name, limit>>20)
	}
	return file, err
}

// ReadText returns a file's content, or "" if there is no such file. It refuses one over packagedb.MaxRecordSize.
func ReadText(tree Tree, name string) (string, error) {
	return readUpTo(tree, name, packagedb.MaxRecordSize)
}

func readUpTo(tree Tree, name string, limit int64) (string, error) {
	file, err := openUpTo(tree, name, limit)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	defer file.Close()

	var text strings.Builder
	text.Grow(int(file.Size()))
	if _, err := io.Copy(&text, file); err != nil {
		return "", fmt.Errorf("read %s: %w", name, err)
	}
	return text.String(), nil
}

// InLayers returns a tree that is read straight from its layers, so nothing has to be unpacked.
func InLayers(tree *filetree.Tree) Tree { return layers{tree} }

type layers struct{ tree *filetree.Tree }

func (l layers) Exists(name string) bool { return l.tree.Follow(name) != nil }

func (l layers) Names(dir string) ([]string, error) { return filetree.Names(l.tree.Follow(dir)), nil }

func (l layers) Open(name string) (File, error) {
	node := l.tree.Follow(name)
	switch {
	case node == nil:
		return File{}, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
	case !node.IsRegular():
		return File{}, fmt.Errorf("%s is not a regular file", name)
	}
	return File{io.NewSectionReader(node.Content, 0, node.Content.Size()), io.NopCloser(nil)}, nil
}
