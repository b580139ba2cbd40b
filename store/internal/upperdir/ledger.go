package upperdir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
	"karapace.org/karapace/store/walk"
)

// Ledger is what an upper folder held when it was last written to.
//
// The kernel records a deletion as a device or an attribute. Many ways of copying
// drop both without a word, and the deleted files are then back.
type Ledger struct {
	// Whiteouts are the deleted paths, and Opaque the folders that replace a lower one.
	Whiteouts, Opaque []string
	// Lookalikes are the user's own files whose names begin like a whiteout's.
	Lookalikes []string

	// These inode numbers tell a folder that another program has restored from a copy of the store.
	parentInode, inode uint64
}

// Survey makes the ledger of a folder as it is now.
func Survey(upper *os.File) (Ledger, error) {
	var ledger Ledger
	ledger.parentInode, ledger.inode = inodes(upper)

	err := each(upper, func(e walk.Entry) error {
		switch {
		case isOpaqueMarker(e.Name):
		case isWhiteout(e):
			ledger.Whiteouts = append(ledger.Whiteouts, e.Path)
		case strings.HasPrefix(e.Name, whiteoutPrefix):
			ledger.Lookalikes = append(ledger.Lookalikes, e.Path)
		case e.Dir >= 0 && isOpaque(e.Dir):
			ledger.Opaque = append(ledger.Opaque, e.Path)
		}
		return nil
	})
	return ledger, err
}

func inodes(upper *os.File) (parent, own uint64) {
	var parentStat, ownStat unix.Stat_t
	_ = unix.Fstatat(int(upper.Fd()), "..", &parentStat, 0) // Zero matches no folder.
	_ = unix.Fstat(int(upper.Fd()), &ownStat)
	return parentStat.Ino, ownStat.Ino
}

// Describes is false if another program has replaced the folder in the same store, as its restore does.
func (l Ledger) Describes(upper *os.File) bool {
	parent, own := inodes(upper)
	return parent != l.parentInode || own == l.inode
}

// Encode returns the ledger's file: records of a letter, a space and a value, each ended by a NUL.
func (l Ledger) Encode() []byte {
	data := fmt.Appendf(nil, "i %d %d\x00", l.parentInode, l.inode)
	for i, paths := range [][]string{l.Whiteouts, l.Opaque, l.Lookalikes} {
		for _, path := range paths {
			data = fmt.Appendf(data, "%c %s\x00", "wol"[i], path)
		}
	}
	return data
}

// ParseLedger passes over any record that is unknown, damaged or cut short.
func ParseLedger(data []byte) Ledger {
	var ledger Ledger
	lists := map[string]*[]string{"w": &ledger.Whiteouts, "o": &ledger.Opaque, "l": &ledger.Lookalikes}

	records := strings.Split(string(data), "\x00")
	for _, record := range records[:len(records)-1] {
		letter, value, _ := strings.Cut(record, " ")
		if letter == "i" {
			_, _ = fmt.Sscanf(value, "%d %d", &ledger.parentInode, &ledger.inode)
		} else if list := lists[letter]; list != nil && isInside(value) {
			*list = append(*list, value)
		}
	}
	return ledger
}

// isInside is like fs.ValidPath, but allows names that are not UTF-8.
func isInside(path string) bool {
	return !slices.ContainsFunc(strings.Split(path, "/"), func(part string) bool {
		return part == "" || part == "." || part == ".."
	})
}

// Lost returns the deletions that the folder no longer has.
func (l Ledger) Lost(upper *os.File) (paths []string) {
	_ = l.eachLost(upper, func(path string, _ func() error) error {
		paths = append(paths, path)
		return nil
	})
	return paths
}

// Mend makes the lost deletions again.
func (l Ledger) Mend(upper *os.File) error {
	return l.eachLost(upper, func(path string, remake func() error) error {
		if err := remake(); err != nil {
			return &fs.PathError{Op: "delete again", Path: path, Err: err}
		}
		return nil
	})
}

func (l Ledger) eachLost(upper *os.File, found func(path string, remake func() error) error) error {
	var err error
	for _, path := range l.Whiteouts {
		parts := strings.Split(path, "/")
		name := parts[len(parts)-1]
		inMergedFolder(upper, parts[:len(parts)-1], func(dir int) {
			if errors.Is(unix.Fstatat(dir, name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW), unix.ENOENT) {
				err = errors.Join(err, found(path, func() error {
					return writable(dir, func() error { return makeWhiteout(dir, name) })
				}))
			}
		})
	}
	for _, path := range l.Opaque {
		inMergedFolder(upper, strings.Split(path, "/"), func(dir int) {
			err = errors.Join(err, found(path, func() error {
				return writable(dir, func() error { return makeOpaque(dir) })
			}))
		})
	}
	return err
}

// inMergedFolder calls do if parts lead to a folder in which the lower layers show.
// Where the folder has since been deleted or replaced, no deletion in it matters.
func inMergedFolder(upper *os.File, parts []string, do func(dir int)) {
	dir := int(upper.Fd())
	for _, part := range parts {
		child, err := dirfd.Open(dir, part)
		if err != nil {
			return
		}
		defer unix.Close(child)
		if isOpaque(child) {
			return
		}
		dir = child
	}
	do(dir)
}
