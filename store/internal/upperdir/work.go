package upperdir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
	"karapace.org/karapace/store/walk"
)

// Fingerprint writes a description of the folder that changes with any write to
// it. It reads no file, since the kernel moves a file's change time at every write.
func Fingerprint(w io.Writer, upper *os.File) error {
	return each(upper, func(e walk.Entry) error {
		stat, err := e.Stat()
		switch {
		case err != nil:
		case e.Closed != nil:
			err = e.Closed
		case e.Kind.IsDir():
			// A folder's times also move with the mount points of every command.
			_, err = fmt.Fprintf(w, "%q %o %t\n", e.Path, stat.Mode, isOpaque(e.Dir))
		default:
			_, err = fmt.Fprintf(w, "%q %o %d %d %d\n", e.Path, stat.Mode, stat.Size, stat.Ino, stat.Ctim.Nano())
		}
		return err
	})
}

var errWork = errors.New("not a cache")

// HoldsOnlyCaches reports whether all that differs from the lower tree is caches. In doubt it says no.
func HoldsOnlyCaches(upper, lower *os.File, isCache func(path string) bool) bool {
	err := each(upper, func(e walk.Entry) error {
		if isCache(e.Path) && e.Closed == nil || e.Dir >= 0 && isMereParent(e, lower) {
			return nil
		}
		return errWork
	})
	return err == nil
}

// isMereParent reports a folder that is in upper only because something in it was written.
func isMereParent(e walk.Entry, lower *os.File) bool {
	below, err := dirfd.Walk(int(lower.Fd()), strings.Split(e.Path, "/"))
	if errors.Is(err, unix.ENOENT) {
		// It is new, like ~/.cache. An empty one is something that the user made.
		children, _ := dirfd.Names(e.Dir)
		return len(children) > 0
	}
	if err != nil {
		return false
	}
	defer unix.Close(below)

	var was unix.Stat_t
	now, err := e.Stat()
	return err == nil && unix.Fstat(below, &was) == nil && now.Mode == was.Mode && !isOpaque(e.Dir)
}
