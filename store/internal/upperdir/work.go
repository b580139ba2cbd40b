package upperdir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// Fingerprint writes a description of the folder that changes with any write to
// it. It reads no file, since the kernel moves a file's change time at every write.
func Fingerprint(w io.Writer, upper *os.File) error {
	return walk(int(upper.Fd()), "", func(e entry) error {
		stat, err := e.stat()
		switch {
		case err != nil:
		case e.isClosedFolder():
			err = &fs.PathError{Op: "open", Path: e.path, Err: fs.ErrPermission}
		case e.kind.IsDir():
			// A folder's times also move with the mount points of every command.
			_, err = fmt.Fprintf(w, "%q %o %t\n", e.path, stat.Mode, isOpaque(e.dir))
		default:
			_, err = fmt.Fprintf(w, "%q %o %d %d %d\n", e.path, stat.Mode, stat.Size, stat.Ino, stat.Ctim.Nano())
		}
		return err
	})
}

var errWork = errors.New("not a cache")

// HoldsOnlyCaches reports whether all that differs from the lower tree is caches. In doubt it says no.
func HoldsOnlyCaches(upper, lower *os.File, isCache func(path string) bool) bool {
	err := walk(int(upper.Fd()), "", func(e entry) error {
		if isCache(e.path) && !e.isClosedFolder() || e.dir >= 0 && isMereParent(e, lower) {
			return nil
		}
		return errWork
	})
	return err == nil
}

// isMereParent reports a folder that is in upper only because something in it was written.
func isMereParent(e entry, lower *os.File) bool {
	below, err := dirfd.Walk(int(lower.Fd()), strings.Split(e.path, "/"))
	if errors.Is(err, unix.ENOENT) {
		// It is new, like ~/.cache. An empty one is something that the user made.
		children, _ := list(e.dir)
		return len(children) > 0
	}
	if err != nil {
		return false
	}
	defer unix.Close(below)

	var was unix.Stat_t
	now, err := e.stat()
	return err == nil && unix.Fstat(below, &was) == nil && now.Mode == was.Mode && !isOpaque(e.dir)
}
