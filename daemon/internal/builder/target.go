package builder

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// target writes copied files into a system's upper folder as the overlay would:
// links among the folders are followed, and a folder that is there keeps its mode and owner.
type target struct {
	sys   packages.System
	upper *os.Root
	// resolved maps the folders that have been asked for to their paths without links.
	resolved map[string]string
	// modes are set last, since a folder may be read-only.
	modes map[string]fs.FileMode
}

func newTarget(sys packages.System) (*target, error) {
	upper, err := os.OpenRoot(sys.Upper())
	return &target{sys: sys, upper: upper, resolved: map[string]string{"/": "/"}, modes: map[string]fs.FileMode{}}, err
}

func (t *target) isFolder(name string) bool {
	_, host := t.sys.Locate(name)
	info, err := os.Lstat(host)
	return err == nil && info.IsDir()
}

func (t *target) folder(name string) error {
	if t.resolved[name] != "" {
		return nil
	}

	resolved, host := t.sys.Locate(name)
	if resolved != name {
		err := t.folder(resolved)
		t.resolved[name] = resolved
		return err
	}
	if err := t.folder(path.Dir(name)); err != nil {
		return err
	}

	t.modes[name] = 0o755
	if info, err := os.Lstat(host); err == nil && !info.IsDir() {
		return store.Errorf(store.ErrInvalid, "%s is a file in the environment, so nothing can go below it; check to", name)
	} else if err == nil {
		t.modes[name] = info.Mode()
	}
	if err := t.upper.Mkdir("."+name, 0o700); err != nil {
		return err
	}
	t.resolved[name] = name

	owner := make([]byte, 64)
	if size, err := unix.Lgetxattr(host, layertar.OwnerAttributeName, owner); err == nil {
		return unix.Lsetxattr(t.sys.Upper()+name, layertar.OwnerAttributeName, owner[:size], 0)
	}
	return nil
}

// place makes room for a file or a link, and returns its path below the upper folder.
func (t *target) place(name string) (string, error) {
	if err := t.folder(path.Dir(name)); err != nil {
		return "", err
	}
	name = path.Join(t.resolved[path.Dir(name)], path.Base(name))

	if resolved, _ := t.sys.Locate(name); resolved == name && t.isFolder(name) {
		return "", store.Errorf(store.ErrInvalid, "%s is a folder in the environment, and a file would replace all of it; check to", name)
	}
	// Of two sources with one name, the later counts.
	if err := t.upper.Remove("." + name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	return "." + name, nil
}

func (t *target) file(name string, mode fs.FileMode, content io.Reader) error {
	at, err := t.place(name)
	if err != nil {
		return err
	}
	file, err := t.upper.OpenFile(at, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}

	_, err = io.Copy(file, content)
	return errors.Join(err, file.Chmod(mode), file.Close())
}

func (t *target) link(name, target string) error {
	at, err := t.place(name)
	if err != nil {
		return err
	}
	return t.upper.Symlink(target, at)
}

// finish gives the folders their modes, the inner ones first.
func (t *target) finish() error {
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(t.modes))) {
		if err := t.upper.Chmod("."+name, t.modes[name]); err != nil {
			return err
		}
	}
	return nil
}
