package address

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/store/panics"
)

const (
	// answerTime lets a disk spin up, and keeps a share that hangs from holding the caller for ever.
	answerTime = 5 * time.Second
	// maxLinks is the kernel's own limit.
	maxLinks = 40
)

// folder is where a path leads.
type folder struct {
	// path has no symbolic link in the part of it that exists.
	path string
	// info is nil if nothing is there.
	info fs.FileInfo
}

func sameFolder(a, b string) (bool, error) {
	if filepath.Clean(a) == filepath.Clean(b) {
		return true, nil
	}

	first, errA := findFolder(a)
	second, errB := findFolder(b)
	if first.path == second.path {
		return true, nil
	}
	// The file's identity also sees through a bind mount, and a disk that ignores case.
	return first.info != nil && second.info != nil && os.SameFile(first.info, second.info), errors.Join(errA, errB)
}

// findFolder fails if there may be a folder that it cannot see. The path that it returns is its best guess even then.
func findFolder(path string) (folder, error) {
	type answer struct {
		folder
		err error
	}
	path = filepath.Clean(path)

	answers := make(chan answer, 1)
	panics.Go(func() {
		info, err := os.Stat(path)
		if !errors.Is(err, fs.ErrPermission) {
			err = nil // A share that is absent or broken is no folder that works under another path.
		}
		answers <- answer{folder{followLinks(path, new(maxLinks)), info}, err}
	})

	select {
	case found := <-answers:
		return found.folder, found.err
	case <-time.After(answerTime):
		return folder{path: path}, fmt.Errorf("%s does not answer", path)
	}
}

// followLinks is filepath.EvalSymlinks for a path that need not exist, as when its disk is not mounted.
func followLinks(path string, linksLeft *int) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if path == filepath.Dir(path) {
		return path
	}

	parent := followLinks(filepath.Dir(path), linksLeft)
	path = filepath.Join(parent, filepath.Base(path))

	target, err := os.Readlink(path)
	if err != nil || *linksLeft == 0 {
		return path
	}
	if !filepath.IsAbs(target) {
		target = filepath.Join(parent, target)
	}
	*linksLeft--
	return followLinks(filepath.Clean(target), linksLeft)
}
