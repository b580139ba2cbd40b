// Package diskusage adds up the sizes of files, and knows that hard links share them.
// What cannot be read counts as empty.
package diskusage

import (
	"io/fs"
	"sync"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// Meter measures several paths that may share files. The zero value has seen none.
type Meter struct {
	// seen is how many links to each inode have been met so far.
	seen map[uint64]uint64
}

// Size measures one file or tree.
func Size(path string) int64 { return new(Meter).UsedBy(path) }

// UsedBy counts a file at the first of its links.
func (m *Meter) UsedBy(path string) int64 {
	return m.walk(path, func(seen, _ uint64) bool { return seen == 1 })
}

// FreedBy counts a file at the last of its links, so one that is linked from elsewhere is left out.
func (m *Meter) FreedBy(path string) int64 {
	return m.walk(path, func(seen, links uint64) bool { return seen == links })
}

// SharesFiles reports whether any file of a tree also has a name outside it.
func SharesFiles(tree string) bool {
	dir, err := dirfd.Open(unix.AT_FDCWD, tree)
	if err != nil {
		return false
	}
	defer unix.Close(dir)

	var mu sync.Mutex
	// partly has the files of which not all links have been met, with the number that has.
	partly := map[uint64]uint64{}
	err = dirfd.Spread(dir, func(parent int, name string, kind fs.FileMode) {
		var stat unix.Stat_t
		if !kind.IsRegular() || unix.Fstatat(parent, name, &stat, unix.AT_SYMLINK_NOFOLLOW) != nil || stat.Nlink < 2 {
			return
		}
		mu.Lock()
		defer mu.Unlock()
		partly[stat.Ino]++
		if partly[stat.Ino] == uint64(stat.Nlink) { //nolint:unconvert // Nlink is narrower on some machines.
			delete(partly, stat.Ino)
		}
	})
	return err != nil || len(partly) > 0
}

func (m *Meter) walk(path string, counts func(seen, links uint64) bool) (total int64) {
	if m.seen == nil {
		m.seen = map[uint64]uint64{}
	}
	add := func(stat *unix.Stat_t) (goOn bool) {
		if stat.Mode&unix.S_IFMT != unix.S_IFREG {
			return true
		}
		links := uint64(stat.Nlink) //nolint:unconvert // Nlink is narrower on some machines.
		if links > 1 {
			m.seen[stat.Ino]++
		}
		if links == 1 || counts(m.seen[stat.Ino], links) {
			total += stat.Size
		}
		return true
	}

	var stat unix.Stat_t
	if unix.Lstat(path, &stat) != nil {
		return 0
	}
	add(&stat)
	if dir, err := dirfd.Open(unix.AT_FDCWD, path); err == nil {
		dirfd.Visit(dir, add)
		_ = unix.Close(dir)
	}
	return total
}
