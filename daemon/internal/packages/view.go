package packages

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// maxLinks is the kernel's limit on the links in one path.
	maxLinks = 40
	// maxRecordSize bounds a manager's file or answer. The status file of a full desktop has 5 MB.
	maxRecordSize = 128 << 20
)

// view reads a stack of folders, topmost first, as an overlay would show it.
type view struct {
	layers []string
	// folders remembers lookups, since a list of files names each folder many times.
	folders map[string]node
}

// node is a path of the view, with no link among its folders.
type node struct {
	path string
	// hosts is where it really lies: one place for a file, and one for each layer that adds to a folder.
	hosts []string
}

// find follows links as a program inside would, so never out of the view.
func (v *view) find(name string) (node, error) {
	root := node{path: "/", hosts: v.layers}
	current, todo := root, strings.Split(name, "/")

	for links := 0; len(todo) > 0; {
		part := todo[0]
		todo = todo[1:]
		if part == "" || part == "." {
			continue
		}
		if part == ".." {
			current, todo = root, append(strings.Split(path.Dir(current.path), "/"), todo...)
			continue
		}

		next := current.child(part)
		if len(next.hosts) == 0 {
			return node{}, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
		}
		target, err := os.Readlink(next.hosts[0])
		if err != nil {
			current = next
			continue
		}

		if links++; links > maxLinks {
			return node{}, &fs.PathError{Op: "open", Path: name, Err: unix.ELOOP}
		}
		if path.IsAbs(target) {
			current = root
		}
		todo = append(strings.Split(target, "/"), todo...)
	}
	return current, nil
}

// child has no hosts if there is no such entry.
func (n node) child(name string) node {
	child := node{path: path.Join(n.path, name)}
	for _, dir := range n.hosts {
		host := dir + "/" + name

		var stat unix.Stat_t
		if unix.Lstat(host, &stat) != nil {
			if unix.Lstat(dir+"/.wh."+name, &stat) == nil {
				break
			}
			continue
		}

		if format := stat.Mode & unix.S_IFMT; format != unix.S_IFDIR {
			if whiteout := format == unix.S_IFCHR; !whiteout && len(child.hosts) == 0 {
				child.hosts = []string{host}
			}
			break
		}

		child.hosts = append(child.hosts, host)
		if len(n.hosts) > 1 && isOpaque(host) {
			break
		}
	}
	return child
}

// isOpaque reports a folder that replaced the one below it, by the kernel's mark or fuse-overlayfs's.
func isOpaque(dir string) bool {
	value := make([]byte, 1)
	for _, mark := range []string{"user.overlay.opaque", "user.fuseoverlayfs.opaque"} {
		if _, err := unix.Lgetxattr(dir, mark, value); err == nil && value[0] == 'y' {
			return true
		}
	}
	_, err := os.Lstat(dir + "/.wh..wh..opq")
	return err == nil
}

func (v *view) exists(name string) bool {
	_, err := v.find(name)
	return err == nil
}

// entry is find, but leaves a link at the end of the path alone. The entry need not exist.
func (v *view) entry(name string) node {
	dir, base := path.Split(path.Clean("/" + name))

	folder, known := v.folders[dir]
	if !known {
		var err error
		if folder, err = v.find(dir); err != nil {
			folder = node{path: dir}
		}
		v.folders[dir] = folder
	}
	return folder.child(base)
}

// open refuses all but regular files, since a pipe would never answer.
func (v *view) open(name string) (*os.File, error) {
	found, err := v.find(name)
	if err != nil {
		return nil, err
	}

	file, err := os.OpenFile(found.hosts[0], os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		_ = file.Close()
		return nil, fmt.Errorf("%s is not a regular file", name)
	}
	return file, nil
}

// text returns a file's content, or "" if there is no such file.
func (v *view) text(name string) (string, error) {
	file, err := v.open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	defer file.Close()

	return readText(file, name)
}

func readText(r io.Reader, name string) (string, error) {
	var text strings.Builder
	if _, err := io.Copy(&text, io.LimitReader(r, maxRecordSize+1)); err != nil {
		return "", fmt.Errorf("read %s: %w", name, err)
	}
	if text.Len() > maxRecordSize {
		return "", fmt.Errorf("%s is over the limit of %d MiB", name, maxRecordSize>>20)
	}
	return text.String(), nil
}

// names lists a folder, sorted. A missing one is empty.
func (v *view) names(dir string) ([]string, error) {
	folder, err := v.find(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	var names []string
	for _, host := range folder.hosts {
		entries, err := os.ReadDir(host)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if !strings.HasPrefix(entry.Name(), ".wh.") && len(folder.child(entry.Name()).hosts) > 0 {
				names = append(names, entry.Name())
			}
		}
	}

	slices.Sort(names)
	return slices.Compact(names), nil
}
