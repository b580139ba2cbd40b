// Package upperdir looks after an overlay's upper folder while nothing runs on it.
//
// It owns the ledger, by which a copy that lost deletions is noticed; the turning
// of other programs' deletions into the kernel's form; and the questions that
// decide whether the folder holds work. It follows no symbolic link.
package upperdir

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// The attributes that mark a replaced folder. The kernel reads only the first.
const (
	kernelOpaque = "user.overlay.opaque"
	fuseOpaque   = "user.fuseoverlayfs.opaque"
)

// entry is one name in the folder.
type entry struct {
	parent     int
	name, path string
	kind       fs.FileMode
	// dir is the entry itself if it is a folder that could be opened, and otherwise -1.
	dir int
}

func (e entry) stat() (stat unix.Stat_t, err error) {
	err = unix.Fstatat(e.parent, e.name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	return stat, err
}

func (e entry) isClosedFolder() bool { return e.kind.IsDir() && e.dir < 0 }

func (e entry) isWhiteout() bool {
	return e.kind&fs.ModeCharDevice != 0 && isZeroDevice(e.parent, e.name)
}

func isZeroDevice(dir int, name string) bool {
	var stat unix.Stat_t
	err := unix.Fstatat(dir, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	return err == nil && stat.Mode&unix.S_IFMT == unix.S_IFCHR && stat.Rdev == 0
}

func hasMark(dir int, attribute string) bool {
	var value [1]byte
	n, err := unix.Fgetxattr(dir, attribute, value[:])
	return err == nil && n == 1 && value[0] == 'y'
}

func isOpaque(dir int) bool { return hasMark(dir, kernelOpaque) || hasMark(dir, fuseOpaque) }

// walk visits all that is below dir, in order, each folder before its content. It
// changes no mode, since a commit may be reading too, and so stays out of closed folders.
func walk(dir int, prefix string, visit func(entry) error) error {
	children, err := list(dir)
	if err != nil {
		return err
	}
	for _, child := range children {
		e := entry{parent: dir, name: child.Name(), path: prefix + child.Name(), kind: child.Type(), dir: -1}
		if err := walkEntry(e, visit); err != nil {
			return err
		}
	}
	return nil
}

func walkEntry(e entry, visit func(entry) error) error {
	if !e.kind.IsDir() {
		return visit(e)
	}
	if unix.Faccessat(e.parent, e.name, unix.R_OK|unix.X_OK, 0) != nil {
		return visit(e)
	}

	dir, err := dirfd.Open(e.parent, e.name)
	if err != nil {
		return &fs.PathError{Op: "open", Path: e.path, Err: err}
	}
	defer unix.Close(dir)

	e.dir = dir
	if err := visit(e); err != nil {
		return err
	}
	return walk(dir, e.path+"/", visit)
}

// list takes each entry's type from the folder, which spares a stat for every file.
func list(dir int) ([]fs.DirEntry, error) {
	fd, err := dirfd.Open(dir, ".")
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), ".")
	defer file.Close()

	children, err := file.ReadDir(-1)
	slices.SortFunc(children, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return children, err
}

// writable runs change with the owner's write permission on dir, and leaves its mode and times as they were.
func writable(dir int, change func() error) error {
	var stat unix.Stat_t
	if err := unix.Fstat(dir, &stat); err != nil {
		return err
	}
	mode := stat.Mode &^ unix.S_IFMT
	if err := unix.Fchmod(dir, mode|unix.S_IWUSR); err != nil {
		return err
	}

	err := change()
	times := []unix.Timespec{stat.Atim, stat.Mtim}
	return errors.Join(err, unix.UtimesNanoAt(dir, ".", times, 0), unix.Fchmod(dir, mode))
}

func makeWhiteout(dir int, name string) error { return unix.Mknodat(dir, name, unix.S_IFCHR, 0) }

func makeOpaque(dir int) error { return unix.Fsetxattr(dir, kernelOpaque, []byte("y"), 0) }
