package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
)

// Hides returns the one of the hidden paths that a real path of the host is, or lies in.
// It compares files and not names, since a folder may be mounted twice.
func (s *Spec) Hides(path string) (hidden string, found bool) {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if i := slices.IndexFunc(s.Hidden, func(other string) bool { return isSameFile(path, other) }); i >= 0 {
			return s.Hidden[i], true
		}
	}

	return "", false
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)

	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// secret is a hidden path that exists.
type secret struct {
	real string
	// way has each folder and link by which it is found.
	way []string
}

func findSecrets(hidden []string) (secrets []secret) {
	for _, name := range hidden {
		real, way, err := trace(name)
		if _, statErr := os.Lstat(real); filepath.IsAbs(name) && err == nil && !isMissing(statErr) {
			secrets = append(secrets, secret{real, way})
		}
	}

	return secrets
}

func isMissing(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) }

// concealment is what a bind must keep from its command. The paths are relative to the bind, outer ones first.
type concealment struct {
	covered []string
	// pinned lead to a secret. Once one was renamed, the next command would find the secret uncovered.
	pinned []string
}

func conceal(bind Bind, secrets []secret) (c concealment) {
	appendBelow := func(list []string, path string) []string {
		if path == bind.Host || !IsWithin(path, bind.Host) {
			return list
		}
		return append(list, filepath.Join("/", path[len(bind.Host):]))
	}

	for _, s := range secrets {
		c.covered = appendBelow(c.covered, s.real)
		for _, step := range s.way {
			if step != s.real && !bind.ReadOnly {
				c.pinned = appendBelow(c.pinned, step)
			}
		}
	}
	slices.Sort(c.covered)
	slices.Sort(c.pinned)

	return concealment{slices.Compact(c.covered), slices.Compact(c.pinned)}
}

// cover mounts something empty on each of the names below a folder, be it a folder, a file or a link.
func cover(folder string, names []string) error {
	for _, name := range names {
		info, err := os.Lstat(folder + name)
		switch {
		case isMissing(err):
			continue // It lies below one that is covered already.
		case err != nil:
		case info.IsDir():
			err = mounts.New("tmpfs", folder+name, "mode=755")
		default:
			err = overlayFile(os.DevNull, folder+name)
		}
		if err != nil {
			return fmt.Errorf("hide a private path: %w", err)
		}
	}

	return nil
}

// overlayFile mounts a file read-only on another, or on a link itself.
func overlayFile(source, name string) error {
	tree, err := mounts.CloneForReading(source)
	if err != nil {
		return err
	}
	defer tree.Close()

	return mounts.AttachReadOnly(tree, name)
}

// pin keeps names in a bind from being renamed or removed. The kernel refuses that for a mount point, even for one
// in a second copy of the bind that is out of sight. In the visible copy, mounts would break links and renames.
func (v *view) pin(spare tree, c concealment) error {
	at, err := os.MkdirTemp(OwnDir, ".pins")
	if err != nil {
		return err
	}
	if _, err := v.attach(spare, at); err != nil {
		return err
	}

	deepestFirst := slices.Sorted(slices.Values(slices.Concat(c.pinned, c.covered)))
	slices.Reverse(deepestFirst)

	return cover(at, append(deepestFirst, ""))
}
