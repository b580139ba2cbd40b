package dirfd

import (
	"errors"
	"io/fs"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/panics"
)

// Spread calls visit for every entry below dir that is no folder, in any order and on several cores at once.
// It passes over the folders that it cannot list.
func Spread(dir int, visit func(parent int, name string, kind fs.FileMode)) error {
	return newSpreader(visit, func(int, string) {}).folder(dir, ".")
}

// RemoveLarge is Remove on several cores, for a whole tree that somebody is waiting to be rid of.
func RemoveLarge(dir int, name string) error {
	err := newSpreader(
		func(parent int, name string, _ fs.FileMode) { _ = unix.Unlinkat(parent, name, 0) },
		func(parent int, name string) { _ = unix.Unlinkat(parent, name, unix.AT_REMOVEDIR) },
	).folder(dir, name)

	// Remove sees to what is left, such as closed folders, and says why if it cannot.
	return errors.Join(err, Remove(dir, name))
}

type spreader struct {
	file func(parent int, name string, kind fs.FileMode)
	// left is called for a folder when all in it has been visited.
	left func(parent int, name string)
	// busy has a token for each goroutine. There are more than cores, since some only wait for their subfolders.
	busy chan struct{}
}

func newSpreader(file func(int, string, fs.FileMode), left func(int, string)) spreader {
	return spreader{file: file, left: left, busy: make(chan struct{}, min(4*runtime.GOMAXPROCS(0), 32))}
}

// folder fails only if a visit has panicked.
func (s spreader) folder(parent int, name string) (err error) {
	dir, openErr := Open(parent, name)
	if openErr != nil {
		return nil //nolint:nilerr // It is passed over.
	}
	folder := os.NewFile(uintptr(dir), name)
	defer folder.Close()
	children, _ := folder.ReadDir(-1)

	var others panics.Group
	for _, child := range children {
		if !child.IsDir() {
			s.file(dir, child.Name(), child.Type())
			continue
		}
		select {
		case s.busy <- struct{}{}:
			others.Go(func() error {
				defer func() { <-s.busy }()
				return s.folder(dir, child.Name())
			})
		default:
			err = errors.Join(err, s.folder(dir, child.Name()))
		}
	}

	err = errors.Join(err, others.Wait())
	s.left(parent, name)
	return err
}
