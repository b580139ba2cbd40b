package upperdir

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const whiteoutPrefix = ".wh."

func isOpaqueMarker(name string) bool { return name == ".wh..wh..opq" || name == ".wh..opq" }

// ConvertDeletions rewrites other programs' deletions in the kernel's form, which
// the kernel and fuse-overlayfs both read. They are fuse-overlayfs's marks of a
// replaced folder, and the empty .wh.NAME files that the original Karapace leaves
// when it restores one of our snapshots. The files in keep are the user's own.
//
// It can be repeated after a crash: each new mark is made before the old one goes.
func ConvertDeletions(upper *os.File, keep []string) (converted int, err error) {
	err = walk(int(upper.Fd()), "", func(e entry) error {
		dir, convert := conversionOf(e)
		if convert == nil || slices.Contains(keep, e.path) {
			return nil
		}

		err := writable(dir, convert)
		switch {
		case err == nil:
			converted++
		case errors.Is(err, unix.EEXIST):
			// NAME is there too, so this is no whiteout. A commit refuses it by name.
		case errors.Is(err, unix.EPERM) || errors.Is(err, unix.ENOTSUP):
			// On this disk only fuse-overlayfs can run, and it reads the mark as it is.
		default:
			return &fs.PathError{Op: "convert the deletion", Path: e.path, Err: err}
		}
		return nil
	})
	return converted, err
}

// conversionOf returns the change that an entry needs, or nil, and the folder that it writes to.
func conversionOf(e entry) (dir int, convert func() error) {
	if e.kind.IsDir() {
		if e.dir >= 0 && hasMark(e.dir, fuseOpaque) && !hasMark(e.dir, kernelOpaque) {
			return e.dir, func() error { return makeOpaque(e.dir) }
		}
		return -1, nil
	}

	victim, prefixed := strings.CutPrefix(e.name, whiteoutPrefix)
	if !prefixed || !isInside(victim) || !isEmptyMark(e) {
		return -1, nil
	}
	return e.parent, func() error {
		if err := markDeleted(e, victim); err != nil {
			return err
		}
		return unix.Unlinkat(e.parent, e.name, 0)
	}
}

func isEmptyMark(e entry) bool {
	stat, err := e.stat()
	return err == nil && e.kind.IsRegular() && stat.Size == 0 || e.isWhiteout()
}

func markDeleted(marker entry, victim string) error {
	if isOpaqueMarker(marker.name) {
		return makeOpaque(marker.parent)
	}
	if isZeroDevice(marker.parent, victim) {
		return nil
	}
	return makeWhiteout(marker.parent, victim)
}
