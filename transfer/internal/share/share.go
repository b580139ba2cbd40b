// Package share reads and replaces files in a folder that other machines change too.
//
// On a local disk, a reader of a file that is being replaced gets the old one or the new one.
// A network mount, and sshfs above all, departs from that in three ways:
//
//   - If the old file is open on the writer's mount, the mount first moves it aside. Until its second
//     rename, everybody else finds nothing under the name. This package calls that the gap.
//   - The size of an open file is looked up by its name, and so may be that of another version.
//   - The kernel has one cache for all versions of a name. Whoever still reads the old file
//     fills it, and whoever has just opened the new one is served from it.
package share

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store"
)

const (
	firstPause = 5 * time.Millisecond
	// maxPauses, each twice as long as the last, come to five seconds.
	maxPauses = 10
	// markerLife is far longer than a gap, since the server's clock may differ from ours.
	markerLife = 10 * time.Minute
)

// Folder is a folder that may be on a share. Its methods take paths relative to Root.
type Folder struct {
	// TempDir is on the same file system as Root.
	Root, TempDir string
}

// Replace calls rename, which puts a file at the path. If one is there already,
// a marker tells readers meanwhile that an absent file is only in the gap.
func (f Folder) Replace(relative string, rename func() error) error {
	if _, err := os.Lstat(f.path(relative)); err != nil {
		return rename()
	}

	// The disk may be too full for a marker, and a prune must still work.
	if f.mark(relative) == nil {
		defer os.Remove(f.marker(relative))
	}
	return rename()
}

// Open opens a file, and waits for one that is being replaced.
// It suits a file whose versions all have the same content; see ReadJSON for others.
func (f Folder) Open(relative string) (*os.File, fs.FileInfo, error) {
	var pauses int
	var wasAbsent bool

	for {
		file, info, err := openWithSize(f.path(relative))
		isAbsent := errors.Is(err, fs.ErrNotExist)

		switch {
		case errors.Is(err, syscall.ESTALE), isAbsent && f.isMarked(relative):
			if pauses == maxPauses {
				_ = os.Remove(f.marker(relative)) // Its writer was killed, and nobody need wait again.
				return nil, nil, err
			}
			time.Sleep(firstPause << pauses)
			pauses++
			wasAbsent = false
		case isAbsent && !wasAbsent:
			wasAbsent = true // A gap may have closed just before the look at its marker.
		default:
			return file, info, err
		}
	}
}

func (f Folder) path(relative string) string { return filepath.Join(f.Root, relative) }

func (f Folder) marker(relative string) string {
	return filepath.Join(f.TempDir, "replacing-"+store.Sum([]byte(relative)).String()[:16])
}

// mark makes the marker by a rename. If a cache still showed an earlier one,
// creating it would turn into opening it, and fail.
func (f Folder) mark(relative string) error {
	fresh := filepath.Join(f.TempDir, "marker-"+rand.Text())
	if err := os.WriteFile(fresh, nil, 0o644); err != nil {
		return err
	}
	_ = os.Chmod(fresh, 0o644) // Past the umask, so that teammates can open it.

	if err := os.Rename(fresh, f.marker(relative)); err != nil {
		return errors.Join(err, os.Remove(fresh))
	}
	return nil
}

// isMarked opens the marker, because a stat may be answered from a cache.
func (f Folder) isMarked(relative string) bool {
	file, err := os.Open(f.marker(relative))
	if err != nil {
		return false
	}
	defer file.Close()

	info, err := file.Stat()
	return err != nil || time.Since(info.ModTime()) < markerLife
}

func openWithSize(path string) (*os.File, fs.FileInfo, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}

	// The kernel may remember the size of an earlier version, and would cut every read short at that size.
	var fresh unix.Statx_t
	_ = unix.Statx(int(file.Fd()), "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_SIZE, &fresh)

	info, err := file.Stat()
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return file, info, nil
}
