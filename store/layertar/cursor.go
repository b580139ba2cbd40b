package layertar

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// cursor keeps the directories down to the latest entry open. A sorted archive
// then costs one open for each directory, and no path is ever resolved whole.
type cursor struct {
	root  int
	names []string
	fds   []int
}

// enter returns the directory that parts lead to; it stays open until the next
// call. If a part fails to open, mend may put that right.
func (c *cursor) enter(parts []string, mend func(parent, depth int, err error) error) (int, error) {
	shared := 0
	for shared < min(len(parts), len(c.names)) && parts[shared] == c.names[shared] {
		shared++
	}
	c.leave(shared)
	for depth := shared; depth < len(parts); depth++ {
		fd, err := dirfd.Open(c.top(), parts[depth])
		if err != nil && mend != nil {
			if err = mend(c.top(), depth, err); err == nil {
				fd, err = dirfd.Open(c.top(), parts[depth])
			}
		}
		if err != nil {
			return -1, err
		}
		c.names, c.fds = append(c.names, parts[depth]), append(c.fds, fd)
	}
	return c.top(), nil
}

func (c *cursor) top() int {
	if len(c.fds) == 0 {
		return c.root
	}
	return c.fds[len(c.fds)-1]
}

// leave closes all but the first depth directories.
func (c *cursor) leave(depth int) {
	for _, fd := range slices.Backward(c.fds[depth:]) {
		_ = unix.Close(fd)
	}
	c.names, c.fds = c.names[:depth], c.fds[:depth]
}

// inParent runs do with the directory that holds a path.
func inParent(root int, name string, do func(dir int, base string) error) error {
	parts := strings.Split(name, "/")
	dir, err := dirfd.Walk(root, parts[:len(parts)-1])
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	return do(dir, parts[len(parts)-1])
}
