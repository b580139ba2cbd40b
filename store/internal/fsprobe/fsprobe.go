// Package fsprobe finds out, by trying, what a file system lacks for holding Linux trees.
package fsprobe

import (
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Lacks returns, in words for a message, what the file system of dir cannot do.
// A disk that is full or read-only cannot be tried, and lacks nothing.
func Lacks(dir string) (missing []string) {
	scratch, err := os.MkdirTemp(dir, "probe-")
	if err != nil {
		return nil
	}
	defer os.RemoveAll(scratch)

	file := scratch + "/File"
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		return nil
	}

	for _, ability := range []struct {
		name string
		err  error
	}{
		{"symbolic links", os.Symlink("File", scratch+"/symbolic")},
		{"hard links", os.Link(file, scratch+"/hard")},
		{"file modes", tryModes(file)},
		{"sockets", unix.Mknod(scratch+"/socket", unix.S_IFSOCK|0o600, 0)},
		{"names that differ only in letter case", tryCase(scratch, "File")},
	} {
		isFull := errors.Is(ability.err, unix.ENOSPC) || errors.Is(ability.err, unix.EDQUOT)
		if ability.err != nil && !isFull {
			missing = append(missing, ability.name)
		}
	}
	return missing
}

func tryModes(file string) error {
	const mode = 0o641
	if err := os.Chmod(file, mode); err != nil {
		return err
	}
	info, err := os.Stat(file)
	if err == nil && info.Mode().Perm() != mode {
		return errors.ErrUnsupported
	}
	return err
}

func tryCase(dir, name string) error {
	if _, err := os.Lstat(dir + "/" + strings.ToLower(name)); err == nil {
		return errors.ErrUnsupported
	}
	return nil
}
