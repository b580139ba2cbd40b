// Package dirfd works on trees through directory descriptors. It never follows
// a symbolic link, so nothing that it does can leave the tree it was given.
package dirfd

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/walk"
)

// Open opens the directory name in dir.
func Open(dir int, name string) (int, error) {
	return unix.Openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
}

// Walk opens the directory that parts lead to from root. The caller closes it.
func Walk(root int, parts []string) (int, error) {
	dir, err := Open(root, ".")
	for _, part := range parts {
		if err != nil {
			break
		}
		parent := dir
		dir, err = Open(parent, part)
		_ = unix.Close(parent)
	}
	return dir, err
}

// Names lists a directory, sorted bytewise.
func Names(dir int) ([]string, error) {
	fd, err := Open(dir, ".")
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(fd), ".")
	defer f.Close()
	names, err := f.Readdirnames(-1)
	slices.Sort(names)
	return names, err
}

// Chmod changes the mode of name in dir, and refuses a symbolic link.
func Chmod(dir int, name string, mode uint32) error {
	fd, err := unix.Openat(dir, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	// fchmod does not take an O_PATH descriptor, and only that kind opens whatever the mode.
	return unix.Chmod("/proc/self/fd/"+strconv.Itoa(fd), mode)
}

// Remove deletes name in dir with all that is below it, whatever their modes.
// A missing name is no error.
func Remove(dir int, name string) error {
	err := unix.Unlinkat(dir, name, 0)
	if errors.Is(err, unix.EISDIR) {
		if err = empty(dir, name); err == nil {
			err = unix.Unlinkat(dir, name, unix.AT_REMOVEDIR)
		}
	}
	if err == nil || errors.Is(err, unix.ENOENT) {
		return nil
	}
	if _, named := errors.AsType[*fs.PathError](err); !named {
		err = &fs.PathError{Op: "remove", Path: name, Err: err}
	}
	return err
}

func empty(parent int, name string) error {
	if unix.Faccessat(parent, name, unix.R_OK|unix.W_OK|unix.X_OK, 0) != nil {
		if err := Chmod(parent, name, 0o700); err != nil {
			return err
		}
	}
	dir, err := Open(parent, name)
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	return Clear(dir)
}

// Clear deletes all that is in dir.
func Clear(dir int) error {
	names, err := Names(dir)
	for _, name := range names {
		err = errors.Join(err, Remove(dir, name))
	}
	return err
}

// Visit calls visit for everything below dir that can be read without changing a mode, and reports whether it went on.
func Visit(dir int, visit func(*unix.Stat_t) (goOn bool)) bool {
	err := walk.Below(dir, func(e walk.Entry) error {
		switch stat, err := e.Stat(); {
		case err == nil && !visit(&stat):
			return fs.SkipAll
		case e.Dir >= 0 && IsKernelView(e.Dir):
			return fs.SkipDir
		}
		return nil
	})
	return !errors.Is(err, fs.SkipAll)
}

// IsKernelView reports whether dir is on /proc, /sys or their like, as in a chroot that is in use.
func IsKernelView(dir int) bool {
	var info unix.Statfs_t
	return unix.Fstatfs(dir, &info) == nil && slices.Contains(
		[]int64{unix.PROC_SUPER_MAGIC, unix.SYSFS_MAGIC, unix.DEVPTS_SUPER_MAGIC, unix.CGROUP2_SUPER_MAGIC},
		int64(info.Type)) //nolint:unconvert // The field is narrower on 32-bit machines.
}
