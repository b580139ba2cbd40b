package builder

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"

	"karapace.org/karapace/daemon/internal/packages"
)

// tidy takes out of a step's changes what would differ from one build to the
// next, or must not be shared: caches, logs and the machine's identity.
//
// After packages it also takes what their scripts left for the moment. After
// a user's command it does not, since the next step may want that.
func (b *build) tidy(sys packages.System, afterPackages bool) error {
	if manager, err := packages.Detect(sys); err == nil {
		if err := packages.DropCaches(manager, sys); err != nil {
			return err
		}
	}

	upper, err := os.OpenRoot(sys.Upper())
	if err != nil {
		return err
	}
	defer upper.Close()

	// systemd wants the file to be there, and fills an empty one.
	if info, err := upper.Lstat("etc/machine-id"); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		if err := errors.Join(upper.Remove("etc/machine-id"), upper.WriteFile("etc/machine-id", nil, 0o444), upper.Chmod("etc/machine-id", 0o444)); err != nil {
			return err
		}
	}

	unwanted := []string{"var/log", "var/lib/dbus/machine-id", "var/lib/systemd/random-seed"}
	if afterPackages {
		hostKeys, _ := fs.Glob(upper.FS(), "etc/ssh/ssh_host_*_key*")
		if len(hostKeys) > 0 {
			b.note("the SSH host keys were left out, since all who pull would share them; `ssh-keygen -A` makes new ones")
		}
		unwanted = append(append(unwanted, hostKeys...), "tmp", "var/tmp", "run")
	}

	for _, name := range unwanted {
		if err := removeFiles(upper, name); err != nil {
			return err
		}
	}
	return nil
}

// removeFiles removes the regular files at or below name. Folders stay, since
// services expect theirs, and so do links and the marks of deletions.
func removeFiles(upper *os.Root, name string) error {
	info, err := upper.Lstat(name)
	if err != nil {
		return nil //nolint:nilerr // The step did not touch it.
	}
	if info.Mode().IsRegular() && !strings.HasPrefix(path.Base(name), ".wh.") {
		return upper.Remove(name)
	}
	if !info.IsDir() || info.Mode().Perm()&0o700 != 0o700 {
		return nil
	}

	dir, err := upper.Open(name)
	if err != nil {
		return err
	}
	defer dir.Close()

	children, err := dir.Readdirnames(-1)
	for _, child := range children {
		err = errors.Join(err, removeFiles(upper, name+"/"+child))
	}
	return err
}
