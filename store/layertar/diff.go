package layertar

import (
	"context"
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// ChangeKind says how a path differs from the lower layers.
type ChangeKind string

// The kinds of change.
const (
	Added   ChangeKind = "added"
	Changed ChangeKind = "changed"
	Deleted ChangeKind = "deleted"
)

// Diff reports, in a layer's order, how the overlay differs from its lower
// folders, topmost first. A deleted directory is reported without its content,
// and a directory that is in both only if its mode differs. It reads no file.
func (u Upper) Diff(ctx context.Context, lowers []*os.File, report func(kind ChangeKind, path string) error) error {
	d := differ{ctx: ctx, omit: u.unusedMountPoints(), report: report}
	var below lowerDirs
	for _, lower := range lowers {
		below = append(below, int(lower.Fd()))
	}
	return d.directory(int(u.Dir.Fd()), below, "", false)
}

// lowerDirs is one directory in each lower folder that has it.
type lowerDirs []int

func (l lowerDirs) stat(name string) (stat unix.Stat_t, found bool) {
	for _, dir := range l {
		// A folder that its owner may not search could hold anything.
		if err := unix.Fstatat(dir, name, &stat, unix.AT_SYMLINK_NOFOLLOW); err == nil || errors.Is(err, unix.EACCES) {
			return stat, true
		}
	}
	return stat, false
}

func (l lowerDirs) enter(name string) (children lowerDirs) {
	for _, dir := range l {
		fd, err := unix.Openat(dir, name, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
		if err == nil {
			children = append(children, fd)
		}
	}
	return children
}

func (l lowerDirs) close() {
	for _, dir := range l {
		_ = unix.Close(dir)
	}
}

type differ struct {
	ctx    context.Context
	omit   map[string]bool
	report func(ChangeKind, string) error
}

func isOpaqueMarker(name string) bool { return name == opaqueMarker || name == fuseMarker }

func (d *differ) directory(dir int, below lowerDirs, prefix string, replaced bool) error {
	names, err := dirfd.Names(dir)
	if err != nil {
		return readError(prefix, err)
	}
	replaced = replaced || slices.ContainsFunc(names, isOpaqueMarker)
	if replaced {
		for _, lower := range below {
			hidden, _ := dirfd.Names(lower)
			names = append(names, hidden...)
		}
		slices.Sort(names)
	}
	for _, name := range slices.Compact(names) {
		if err := d.ctx.Err(); err != nil {
			return err
		}
		if isOpaqueMarker(name) || d.omit[prefix+name] {
			continue
		}
		// A running command may remove a file at any moment.
		if err := d.entry(dir, below, prefix, name, replaced); err != nil && !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	return nil
}

func (d *differ) entry(dir int, below lowerDirs, prefix, name string, replaced bool) error {
	path := prefix + name
	old, existed := below.stat(name)
	var stat unix.Stat_t
	err := unix.Fstatat(dir, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	format := stat.Mode & unix.S_IFMT
	switch gone := errors.Is(err, unix.ENOENT) && replaced || format == unix.S_IFCHR && stat.Rdev == 0; {
	case gone && existed:
		return d.report(Deleted, path)
	case gone:
		return nil
	case err != nil:
		return readError(path, err)
	case !existed:
		err = d.report(Added, path)
	case format != unix.S_IFDIR || old.Mode != stat.Mode:
		err = d.report(Changed, path)
	}
	if err != nil || format != unix.S_IFDIR {
		return err
	}
	if _, err := splitPath(path); err != nil {
		return err
	}
	opener := packer{writer: new(writer)} // It writes nothing.
	return opener.opened(dir, name, &stat, entry{path: path}, func(fd int, e entry) error {
		children := below.enter(name)
		defer children.close()
		return d.directory(fd, children, path+"/", replaced || e.attributes.opaque())
	})
}
