// Package mounts makes mounts by descriptor, and an environment's overlay.
//
// A tree is a copy of a mount that is attached nowhere yet. It can be made where
// its source is in sight, and attached in a namespace where it is not.
package mounts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// Clone returns a tree of a file or folder, with all the mounts below it.
func Clone(path string) (*os.File, error) { return clone(path, path, false) }

// CloneForReading is Clone for a tree that AttachReadOnly will get. Before Linux
// 5.12 the mounts below cannot be made read-only, so it then fails if there are any.
func CloneForReading(path string) (*os.File, error) { return clone(path, path, true) }

// CloneExactly is either of them for a path that had no link in it when it was checked.
// A command that runs already may have put one there since, to be given something else.
func CloneExactly(path string, forReading bool) (*os.File, error) {
	how := &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS}
	fd, err := unix.Openat2(unix.AT_FDCWD, path, how)
	if errors.Is(err, unix.ELOOP) {
		err = errors.New("it has just become a link; check where that leads, and try again")
	}
	if err != nil {
		return nil, &fs.PathError{Op: "share", Path: path, Err: err}
	}
	defer unix.Close(fd)

	return clone(FDPath(uintptr(fd)), path, forReading)
}

func clone(path, name string, forReading bool) (*os.File, error) {
	flags := uint(unix.OPEN_TREE_CLONE | unix.OPEN_TREE_CLOEXEC)
	if !forReading || !errors.Is(unix.MountSetattr(-1, "", 0, &unix.MountAttr{}), unix.ENOSYS) {
		flags |= unix.AT_RECURSIVE
	}

	fd, err := unix.OpenTree(unix.AT_FDCWD, path, flags)
	if err != nil {
		return nil, &fs.PathError{Op: "share", Path: name, Err: err}
	}

	return os.NewFile(uintptr(fd), name), nil
}

// Attach mounts a tree. It does not follow a link at the end of the path.
func Attach(tree *os.File, path string) error {
	if err := unix.MoveMount(int(tree.Fd()), "", unix.AT_FDCWD, path, unix.MOVE_MOUNT_F_EMPTY_PATH); err != nil {
		return &fs.PathError{Op: "mount", Path: path, Err: err}
	}

	return nil
}

// AttachReadOnly mounts a tree from CloneForReading.
func AttachReadOnly(tree *os.File, path string) error {
	readOnly := &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}
	err := unix.MountSetattr(int(tree.Fd()), "", unix.AT_EMPTY_PATH|unix.AT_RECURSIVE, readOnly)
	if err != nil && !errors.Is(err, unix.ENOSYS) {
		return &fs.PathError{Op: "make read-only", Path: path, Err: err}
	}

	if attachErr := Attach(tree, path); attachErr != nil || err == nil {
		return attachErr
	}

	return MakeReadOnly(path)
}

// MakeReadOnly changes one mount, and none below it.
func MakeReadOnly(path string) error {
	var info unix.Statfs_t
	err := unix.Statfs(path, &info)
	if err == nil {
		// A mount from the host may not lose these, which have the same bits in both calls.
		kept := uintptr(info.Flags) & (unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC)
		err = unix.Mount("", path, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY|kept, "")
	}
	if err != nil {
		return &fs.PathError{Op: "make read-only", Path: path, Err: err}
	}

	return nil
}

// New mounts a file system that needs no device, such as a tmpfs.
func New(kind, path, options string) error {
	flags := uintptr(unix.MS_NOSUID)
	if kind != "devpts" {
		flags |= unix.MS_NODEV
	}
	if kind != "tmpfs" {
		flags |= unix.MS_NOEXEC
	}

	if err := unix.Mount(kind, path, kind, flags, options); err != nil {
		return &fs.PathError{Op: "mount " + kind + " at", Path: path, Err: err}
	}

	return nil
}

// Isolate keeps the mounts of this process's new namespace from the host, while the host's still arrive.
func Isolate() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return fmt.Errorf("mount in a user namespace: %w; %s", err, NamespaceAdvice)
	}

	return nil
}

// NamespaceAdvice is for a user who may not make a namespace, or do anything in it.
const NamespaceAdvice = "the system must allow unprivileged user namespaces; `karapacectl doctor` says how"

// FDPath is the path of one of this process's descriptors.
func FDPath(fd uintptr) string { return fmt.Sprint("/proc/self/fd/", fd) }

// Identify returns zeros for a path that is missing.
func Identify(path string) (device, inode uint64) {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return 0, 0
	}

	return uint64(stat.Dev), stat.Ino //nolint:unconvert // Dev is narrower on some machines.
}
