package owners

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// applyToLowers returns the lower folders, each below a copy of those of its files
// that have an owner. The folder itself cannot be changed, since other trees share
// its files, and a chown through the overlay would make each of them a change.
func applyToLowers(dir string, lowers []string, adopted Adopted) (mounted []string, err error) {
	// Not MkdirAll, which would bring back the folder of a killed build after recovery has removed it.
	if err := os.Mkdir(dir, 0o755); err != nil && !errors.Is(err, os.ErrExist) {
		return nil, err
	}

	for i, lower := range lowers {
		copies := fmt.Sprintf("%s/%d%s", dir, i, adopted.suffix())
		paths, err := ensureCopies(copies, lower, adopted)
		if err != nil {
			return nil, fmt.Errorf("copy the environment's files that have an owner: %w", err)
		}

		if len(paths) > 0 {
			if err := applyAll(copies, paths); err != nil {
				return nil, err
			}
			mounted = append(mounted, copies)
		}
		mounted = append(mounted, lower)
	}

	return mounted, nil
}

// ensureCopies makes the copies, unless those of an earlier session are from the same folder.
func ensureCopies(copies, lower string, adopted Adopted) ([]string, error) {
	var stat unix.Stat_t
	if err := unix.Stat(lower, &stat); err != nil {
		return nil, err
	}
	identity := fmt.Sprint(lower, stat.Ino, stat.Ctim)
	if paths, ok := readList(copies+".list", identity); ok {
		return paths, nil
	}

	paths, err := search(lower)
	if err = errors.Join(err, os.RemoveAll(copies), os.Mkdir(copies, 0o755)); err != nil {
		return nil, err
	}

	paths = adopted.without(lower, paths)
	c := copier{from: lower, to: copies, made: map[string]bool{".": true}, firstNames: map[uint64]string{}}
	for _, name := range paths {
		if err := c.copy(name); err != nil {
			return nil, err
		}
	}
	// Last, and children first, since a new entry changes its folder's time.
	for _, finish := range slices.Backward(c.pending) {
		if err := finish(); err != nil {
			return nil, err
		}
	}

	return paths, writeList(copies+".list", identity, paths)
}

// copier copies entries with their parents, all as the overlay should show them.
type copier struct {
	from, to   string
	made       map[string]bool
	firstNames map[uint64]string
	pending    []func() error
}

func (c *copier) copy(name string) error {
	if c.made[name] {
		return nil
	}
	c.made[name] = true
	if err := c.copy(path.Dir(name)); err != nil {
		return err
	}

	source, target := c.from+"/"+name, c.to+"/"+name
	var stat unix.Stat_t
	if err := unix.Lstat(source, &stat); err != nil {
		return err
	}
	c.pending = append(c.pending, func() error {
		return errors.Join(
			copyAttributes(source, target),
			unix.Chmod(target, stat.Mode&0o7777),
			unix.UtimesNano(target, []unix.Timespec{stat.Atim, stat.Mtim}))
	})

	if stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		return os.Mkdir(target, 0o700)
	}
	if first, ok := c.firstNames[stat.Ino]; ok {
		return os.Link(first, target)
	}
	c.firstNames[stat.Ino] = target

	return copyContent(source, target)
}

func copyContent(source, target string) error {
	from, err := os.Open(source)
	if err != nil {
		return err
	}
	defer from.Close()

	to, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(to, from) // On a file system that can, this shares the blocks.

	return errors.Join(err, to.Close())
}

// copyAttributes leaves out an overlay's marks, with which a copied folder would hide its original.
func copyAttributes(source, target string) error {
	buffer := make([]byte, 64<<10)
	n, err := unix.Listxattr(source, buffer)
	if err != nil {
		return err
	}

	for name := range strings.SplitSeq(string(buffer[:n]), "\x00") {
		isMark := strings.HasPrefix(name, "user.overlay.") || strings.HasPrefix(name, "user.fuseoverlayfs.")
		if !strings.HasPrefix(name, "user.") || isMark {
			continue
		}

		if n, err = unix.Getxattr(source, name, buffer); err != nil {
			return err
		}
		if err := unix.Setxattr(target, name, buffer[:n], 0); err != nil {
			return err
		}
	}

	return nil
}
