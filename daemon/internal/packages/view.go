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

	"karapace.org/karapace/daemon/internal/inventory"
)

const (
	// maxLinks is the kernel's limit on the links in one path.
	maxLinks = 40
	// maxSteps bounds the work that links with long targets can make of one path.
	maxSteps = 512
)

// view reads a stack of folders, topmost first, as an overlay would show it. It is an inventory.Tree.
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
	trail, todo := []node{{path: "/", hosts: v.layers}}, strings.Split(name, "/")

	for links, steps := 0, 0; len(todo) > 0; steps++ {
		part := todo[0]
		todo = todo[1:]
		switch {
		case links > maxLinks || steps > maxSteps:
			return node{}, &fs.PathError{Op: "open", Path: name, Err: unix.ELOOP}
		case part == "" || part == ".":
			continue
		case part == "..":
			trail = trail[:max(1, len(trail)-1)]
			continue
		}

		next := trail[len(trail)-1].child(part)
		if len(next.hosts) == 0 {
			return node{}, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
		}
		target, err := os.Readlink(next.hosts[0])
		if err != nil {
			trail = append(trail, next)
			continue
		}

		if links++; path.IsAbs(target) {
			trail = trail[:1]
		}
		todo = append(strings.Split(target, "/"), todo...)
	}
	return trail[len(trail)-1], nil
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

func (v *view) Exists(name string) bool {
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

func (v *view) Open(name string) (inventory.File, error) {
	found, err := v.find(name)
	if err != nil {
		return inventory.File{}, err
	}

	file, err := os.OpenFile(found.hosts[0], os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return inventory.File{}, err
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		_ = file.Close()
		return inventory.File{}, fmt.Errorf("%s is not a regular file", name)
	}
	return inventory.File{SectionReader: io.NewSectionReader(file, 0, info.Size()), Closer: file}, nil
}

// text returns a file's content, or "" if there is no such file.
func (v *view) text(name string) (string, error) { return inventory.ReadText(v, name) }

func (v *view) Names(dir string) ([]string, error) {
	folder, err := v.find(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	var names []string
	for _, host := range folder.hosts {
		entries, err := namesIn(host)
		if err != nil {
			return nil, err
		}
		for _, name := range entries {
			if !strings.HasPrefix(name, ".wh.") && len(folder.child(name).hosts) > 0 {
				names = append(names, name)
			}
		}
	}

	slices.Sort(names)
	return slices.Compact(names), nil
}

func namesIn(host string) ([]string, error) {
	dir, err := os.OpenFile(host, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()

	names, err := dir.Readdirnames(inventory.MaxNames + 1)
	switch {
	case len(names) > inventory.MaxNames:
		return nil, inventory.ErrCrowded
	case errors.Is(err, io.EOF):
		return nil, nil
	}
	return names, err
}
