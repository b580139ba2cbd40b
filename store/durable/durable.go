// Package durable writes files so that a crash or a power cut leaves the old
// content or the new, and never a mixture. Data is synced before the rename
// that shows it, and the folder is synced before the caller hears of success.
package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// writeBehind is how much may be written before the disk is told to start on it.
const writeBehind = 8 << 20

// cachedTail is how much of a file that bypasses the cache is left there.
const cachedTail = 2 * writeBehind

// File is a file being written. It hands data to the disk as it goes, so the
// sync at the end has little left to wait for.
type File struct {
	file             *os.File
	written, flushed int64
	done, uncached   bool
}

// Create starts a file under a temporary name in dir, which must be on the file
// system of its final place. The name starts with a dot.
func Create(dir string, mode fs.FileMode) (*File, error) {
	file, err := os.CreateTemp(dir, ".tmp-")
	if err != nil {
		return nil, err
	}
	if mode != 0o600 {
		// FAT disks and some network mounts have no modes to set.
		_ = file.Chmod(mode)
	}
	return &File{file: file}, nil
}

// Append continues an open file from its current position, which is offset.
func Append(file *os.File, offset int64) *File {
	return &File{file: file, written: offset, flushed: offset}
}

// BypassCache is for a large file that nobody will read soon. Its pages are given
// back as they reach the disk, so it does not push other files out of memory.
func (f *File) BypassCache() { f.uncached = true }

// Name returns the temporary path.
func (f *File) Name() string { return f.file.Name() }

// Write implements io.Writer.
func (f *File) Write(p []byte) (int, error) {
	n, err := f.file.Write(p)
	f.written += int64(n)
	// A part-filled last page stays behind, or the next write would wait for it.
	if ready := (f.written - f.flushed) &^ (1<<20 - 1); ready >= writeBehind {
		// Only a hint: Commit's sync reports any failure.
		_ = unix.SyncFileRange(int(f.file.Fd()), f.flushed, ready, unix.SYNC_FILE_RANGE_WRITE)
		f.flushed += ready
		if f.uncached && f.flushed > cachedTail {
			// Pages that are still on their way to the disk stay, and go at a later turn.
			_ = unix.Fadvise(int(f.file.Fd()), 0, f.flushed-cachedTail, unix.FADV_DONTNEED)
		}
	}
	return n, err
}

// Commit syncs the file and moves it to path, replacing what is there.
func (f *File) Commit(path string) error {
	if err := f.file.Sync(); err != nil {
		return err
	}
	if err := f.file.Close(); err != nil {
		return err
	}
	if err := os.Rename(f.file.Name(), path); err != nil {
		return err
	}
	f.done = true
	return SyncDir(filepath.Dir(path))
}

// Discard removes the file, unless it was committed. It is meant for defer.
func (f *File) Discard() {
	if !f.done {
		f.done = true
		_ = f.file.Close()
		_ = os.Remove(f.file.Name())
	}
}

// WriteFile replaces path with data, through a temporary file in tempDir.
func WriteFile(tempDir, path string, data []byte, mode fs.FileMode) error {
	f, err := Create(tempDir, mode)
	if err != nil {
		return err
	}
	defer f.Discard()
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Commit(path)
}

// SyncDir makes the latest changes to a folder's entries permanent.
func SyncDir(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer d.Close()
	// Some network and FUSE file systems cannot sync a folder.
	if err := d.Sync(); err != nil && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ENOTSUP) {
		return err
	}
	return nil
}

// MkdirAll is os.MkdirAll with each new folder made permanent.
func MkdirAll(dir string, mode fs.FileMode) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MkdirAll(parent, mode); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, mode); err != nil {
		if info, statErr := os.Stat(dir); statErr != nil || !info.IsDir() {
			return err
		}
	}
	return SyncDir(parent)
}

// SyncFileSystem makes everything written to dir's file system permanent. For a
// tree of many files that is far quicker than a sync for each.
func SyncFileSystem(dir *os.File) error {
	return os.NewSyscallError("syncfs", unix.Syncfs(int(dir.Fd())))
}

// FreeBytes returns the room that an ordinary user has on path's file system.
func FreeBytes(path string) (int64, error) {
	var info unix.Statfs_t
	if err := unix.Statfs(path, &info); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: path, Err: err}
	}
	return int64(info.Bavail * uint64(info.Bsize)), nil
}
