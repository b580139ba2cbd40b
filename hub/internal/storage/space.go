package storage

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// headroom is the free space that blobs leave to the index.
	headroom = 8 << 20
	// reserveFile holds space for the index in case something else fills the disk.
	// Deleting a tag and GC both have to write before they free anything.
	reserveFile = "reserve"
	reserveSize = 4 << 20
)

// IsFull reports whether an error comes from a full disk or quota.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

func freeSpace(dir string) int64 {
	var fs unix.Statfs_t
	// A file system that reports no blocks at all does not know its size.
	if unix.Statfs(dir, &fs) != nil || fs.Blocks == 0 {
		return math.MaxInt64
	}
	return int64(fs.Bavail) * int64(fs.Bsize) //nolint:unconvert // Bsize is narrower on some platforms.
}

// Admit refuses at once a blob of a known size that is over the limit or cannot fit.
func (s *Store) Admit(size int64) error {
	if size > s.options.MaxBlob {
		return tooLarge(s.options.MaxBlob)
	}
	return s.checkRoom(size)
}

// checkRoom refuses a file that would leave the index too little space.
func (s *Store) checkRoom(size int64) error {
	if freeSpace(s.staging())-headroom < max(size, 0) {
		return syscall.ENOSPC
	}
	return nil
}

// manageReserve runs before each write to SQLite. It gives the reserve up on a
// full disk, and takes it again when there is plenty.
func (x *index) manageReserve() {
	if x.postgres {
		return
	}
	path := filepath.Join(x.dir, reserveFile)
	if free := freeSpace(x.dir); free < reserveSize/4 {
		_ = os.Remove(path)
	} else if free > headroom+reserveSize {
		if file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err == nil {
			_ = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, reserveSize)
			_ = file.Close()
		}
	}
}
