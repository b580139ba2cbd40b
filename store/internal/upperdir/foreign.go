package upperdir

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/walk"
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
	err = each(upper, func(e walk.Entry) error {
		dir, convert := conversionOf(e)
		if convert == nil || slices.Contains(keep, e.Path) {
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
			return &fs.PathError{Op: "convert the deletion", Path: e.Path, Err: err}
		}
		return nil
	})
	return converted, err
}

// conversionOf returns the change that an entry needs, or nil, and the folder that it writes to.
func conversionOf(e walk.Entry) (dir int, convert func() error) {
	if e.Kind.IsDir() {
		if e.Dir >= 0 && hasMark(e.Dir, fuseOpaque) && !hasMark(e.Dir, kernelOpaque) {
			return e.Dir, func() error { return makeOpaque(e.Dir) }
		}
		return -1, nil
	}

	victim, prefixed := strings.CutPrefix(e.Name, whiteoutPrefix)
	if !prefixed || !isInside(victim) || !isEmptyMark(e) {
		return -1, nil
	}
	return e.Parent, func() error {
		if err := markDeleted(e, victim); err != nil {
			return err
		}
		return unix.Unlinkat(e.Parent, e.Name, 0)
	}
}

func isEmptyMark(e walk.Entry) bool {
	stat, err := e.Stat()
	return err == nil && e.Kind.IsRegular() && stat.Size == 0 || isWhiteout(e)
}

func markDeleted(marker walk.Entry, victim string) error {
	if isOpaqueMarker(marker.Name) {
		return makeOpaque(marker.Parent)
	}
	if isZeroDevice(marker.Parent, victim) {
		return nil
	}
	return makeWhiteout(marker.Parent, victim)
}
