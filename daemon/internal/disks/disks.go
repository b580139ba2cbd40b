// Package disks remembers which parts of a store were on a disk of their own, so
// that an empty mount point is not taken for a new store. The record is kept in the
// configuration folder, since the store's own would be gone with the disk.
package disks

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// parts are the folders of a store that people move to other disks.
var parts = []string{"store", "store/objects", "env"}

// recordPath is a symbolic link to the mount point that a part was last seen below.
func recordPath(configDir, part string) string {
	return filepath.Join(configDir, "disks", store.Sum([]byte(part)).String()[:32])
}

// Check fails if a part of the store at root is absent, and the disk that it was on is not mounted.
func Check(configDir, root string) error {
	root, err := filepath.Abs(root)
	if err != nil {
		return err
	}

	for _, name := range parts {
		part := filepath.Join(root, name)
		record := recordPath(configDir, part)
		mountPoint, err := os.Readlink(record)
		if err != nil || hasContent(part) || isMountPoint(mountPoint) {
			continue
		}
		return store.Errorf(store.ErrNotFound, "%s was on a disk at %s, which is not mounted; mount it, "+
			"or delete %s to start afresh without it", part, mountPoint, record)
	}
	return nil
}

// Remember notes the disks of an open store. It is only a guard, so a failure is logged.
func Remember(configDir, root string) {
	for _, name := range parts {
		part := filepath.Join(root, name)
		if err := remember(configDir, part); err != nil {
			slog.Warn("could not note which disk the store is on", "path", part, "error", err)
		}
	}
}

func remember(configDir, part string) error {
	mountPoint := mountPointOf(part)
	if mountPoint == mountPointOf(configDir) || mountPoint == "/" || isVolatile(mountPoint) {
		mountPoint = "" // It cannot go missing by itself, or is meant to.
	}

	record := recordPath(configDir, part)
	if known, _ := os.Readlink(record); known == mountPoint {
		return nil
	}
	if err := os.Remove(record); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if mountPoint == "" {
		return nil
	}

	if err := durable.MkdirAll(filepath.Dir(record), 0o700); err != nil {
		return err
	}
	return os.Symlink(mountPoint, record)
}

func hasContent(dir string) bool {
	file, err := os.Open(dir)
	if err != nil {
		return false
	}
	defer file.Close()

	names, _ := file.Readdirnames(1)
	return len(names) > 0
}

// mountPointOf goes by the nearest folder that exists.
func mountPointOf(path string) string {
	for path != filepath.Dir(path) {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
			break
		}
		path = filepath.Dir(path)
	}
	for path != filepath.Dir(path) && !isMountPoint(path) {
		path = filepath.Dir(path)
	}
	return path
}

func isMountPoint(path string) bool {
	var stat unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_TYPE, &stat)
	return err == nil && stat.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// isVolatile reports the system's own folders in memory, whose stores are gone after each boot.
func isVolatile(mountPoint string) bool {
	return mountPoint == "/tmp" || mountPoint == "/dev/shm" || filepath.Dir(mountPoint) == "/run/user"
}
