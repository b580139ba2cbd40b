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

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/walk"
)

// The attributes that mark a replaced folder. The kernel reads only the first.
const (
	kernelOpaque = "user.overlay.opaque"
	fuseOpaque   = "user.fuseoverlayfs.opaque"
)

func isWhiteout(e walk.Entry) bool {
	return e.Kind&fs.ModeCharDevice != 0 && isZeroDevice(e.Parent, e.Name)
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

// each changes no mode, since a commit may be reading too, and so stays out of the folders that it may not enter.
func each(upper *os.File, visit func(walk.Entry) error) error {
	return walk.Below(int(upper.Fd()), func(e walk.Entry) error {
		if e.Closed != nil && !errors.Is(e.Closed, fs.ErrPermission) {
			return e.Closed
		}
		return visit(e)
	})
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
