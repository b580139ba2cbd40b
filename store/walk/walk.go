// Package walk visits a tree through directory descriptors. It follows no symbolic link and changes no
// mode, so it cannot leave the tree or disturb another reader, and no path is too long for it.
package walk

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Entry is one name in a tree. Its descriptors are open until its visit returns.
type Entry struct {
	Parent int
	// Path is from the tree's root, and ends in Name.
	Name, Path string
	// Kind comes from the folder's listing, which spares a stat for every file.
	Kind fs.FileMode
	// Dir is the entry itself if it is a folder that could be listed, and otherwise -1.
	Dir int
	// Closed is why a folder could not be listed. Nothing in it is visited.
	Closed error
}

// Stat describes the entry, and not what it links to.
func (e Entry) Stat() (stat unix.Stat_t, err error) {
	err = unix.Fstatat(e.Parent, e.Name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	return stat, err
}

// Below visits all that is below dir in the order of the names' bytes, each folder before its content.
// It ends with the first error of visit, except that fs.SkipDir only passes over a folder's content.
func Below(dir int, visit func(Entry) error) error {
	root, children, err := list(dir, ".")
	if err != nil {
		return err
	}
	defer root.Close()

	return each(dir, "", children, visit)
}

func each(dir int, prefix string, children []fs.DirEntry, visit func(Entry) error) error {
	for _, child := range children {
		e := Entry{Parent: dir, Name: child.Name(), Path: prefix + child.Name(), Kind: child.Type(), Dir: -1}
		if err := one(e, visit); err != nil && !errors.Is(err, fs.SkipDir) {
			return err
		}
	}
	return nil
}

func one(e Entry, visit func(Entry) error) error {
	if !e.Kind.IsDir() {
		return visit(e)
	}

	folder, children, err := list(e.Parent, e.Name)
	if err != nil {
		e.Closed = &fs.PathError{Op: "open", Path: e.Path, Err: err}
		return visit(e)
	}
	defer folder.Close()

	e.Dir = int(folder.Fd())
	if err := visit(e); err != nil {
		return err
	}
	return each(e.Dir, e.Path+"/", children, visit)
}

func list(parent int, name string) (*os.File, []fs.DirEntry, error) {
	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	folder := os.NewFile(uintptr(fd), name)

	// A folder that may be read but not searched has names, and nothing behind them can be reached.
	children, err := folder.ReadDir(-1)
	if err == nil {
		err = unix.Fstatat(fd, ".", new(unix.Stat_t), 0)
	}
	if err != nil {
		return nil, nil, errors.Join(err, folder.Close())
	}

	slices.SortFunc(children, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return folder, children, nil
}
