package splittar

import (
	"errors"
	"os"
	"path"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// Tree is an unpacked tree, which nobody writes to.
type Tree struct {
	Key  Key
	Root *os.File
}

// openFile leaves a file's access time alone, since commands see it.
func openFile(dir int, name string) (int, error) {
	const flags = unix.O_RDONLY | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_CLOEXEC
	fd, err := unix.Openat(dir, name, flags|unix.O_NOATIME, 0)
	if errors.Is(err, unix.EPERM) {
		return unix.Openat(dir, name, flags, 0)
	}
	return fd, err
}

// finder opens the files of a tree that can be relied on: those that their owner can read, below no link.
// It goes by the modes even as root, whose store may be copied for somebody else.
type finder struct {
	tree Tree
	// folder is the one that was asked for last, and fd is -1 if that is of no use.
	folder *string
	fd     int
}

func (f *finder) close() {
	if f.folder != nil && f.fd >= 0 {
		_ = unix.Close(f.fd)
	}
	f.folder = nil
}

// open returns -1 unless the tree has such a file, of that size, under a clean path.
func (f *finder) open(name string, size int64) (fd int, stat unix.Stat_t) {
	if f.tree.Root == nil || len(name) > maxPath || !filepath.IsLocal(name) {
		return -1, stat
	}
	folder, base := path.Split(name)
	if f.folder == nil || *f.folder != folder {
		f.close()
		f.folder, f.fd = &folder, openFolder(int(f.tree.Root.Fd()), folder)
	}

	fd, err := openFile(f.fd, base)
	if err != nil {
		return -1, stat
	}
	if unix.Fstat(fd, &stat) != nil || stat.Mode&(unix.S_IFMT|0o400) != unix.S_IFREG|0o400 || stat.Size != size {
		_ = unix.Close(fd)
		return -1, stat
	}
	return fd, stat
}

func openFolder(root int, folder string) int {
	dir := root
	for part := range strings.SplitSeq(path.Clean(folder), "/") {
		child, err := dirfd.Open(dir, part)
		if dir != root {
			_ = unix.Close(dir)
		}
		if err != nil {
			return -1
		}

		var stat unix.Stat_t
		if dir = child; unix.Fstat(dir, &stat) != nil || stat.Mode&0o500 != 0o500 {
			_ = unix.Close(dir)
			return -1
		}
	}
	return dir
}
