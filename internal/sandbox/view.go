package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/store/layertar"
)

// view is the file system that the command will see. Its methods run once the
// environment is this process's root, so that no link in it can lead to the host.
type view struct {
	// upper is the overlay's upper folder, and records its list of mount points. Both are nil if it is read-only.
	upper, records *os.File
	// device is the overlay's.
	device uint64
	// private is a folder below which new folders are for their owner alone, as gpg demands of its sockets'.
	private string
}

// openView comes first, while the store is still in sight.
func openView(overlay Overlay) (v *view, err error) {
	v = new(view)
	if overlay.ReadOnly {
		return v, nil
	}

	if v.upper, err = os.Open(overlay.Dir + "/upper"); err != nil {
		return nil, err
	}
	v.records, err = os.OpenFile(overlay.Dir+"/mountpoints", os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)

	return v, err
}

func (v *view) close() { channel.CloseAll([]*os.File{v.upper, v.records}) }

// pivot makes a mount the root, and drops all others.
func (v *view) pivot(root string) error {
	if err := unix.Chdir(root); err != nil {
		return err
	}
	if err := unix.PivotRoot(".", "."); err != nil {
		return fmt.Errorf("make the environment the root: %w", err)
	}
	if err := errors.Join(unix.Unmount(".", unix.MNT_DETACH), unix.Chdir("/")); err != nil {
		return err
	}
	v.device = deviceOf("/")

	return nil
}

func deviceOf(name string) uint64 {
	var stat unix.Stat_t
	_ = unix.Lstat(name, &stat)

	return uint64(stat.Dev) //nolint:unconvert // Dev is narrower on some machines.
}

// mountPoint makes sure that something can be mounted at a path, and returns it resolved.
func (v *view) mountPoint(name string, isDir bool) (string, error) {
	resolved, err := resolve(name)
	switch {
	case err != nil:
	case resolved == "/" || IsWithin(resolved, "/proc") && resolved != name:
		err = fmt.Errorf("it is a link to %s", resolved)
	default:
		err = v.makeMountPoint(resolved, isDir)
	}

	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	if err != nil {
		return "", fmt.Errorf("cannot mount anything at %s in the environment: %w", name, err)
	}

	return resolved, nil
}

// makeMountPoint first records what it will add to the upper folder, so that the
// store can tell that from the user's changes and remove it afterwards.
func (v *view) makeMountPoint(inside string, isDir bool) error {
	if info, err := os.Lstat(inside); err == nil && info.IsDir() != isDir {
		return errors.New("one is a folder and the other is not")
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}

	var records []byte
	var missing []layertar.MountPoint
	for name := inside; name != "/"; name = path.Dir(name) {
		point := layertar.MountPoint{Path: name[1:], Mode: unix.S_IFDIR | 0o755}
		var stat unix.Stat_t
		point.Copied = unix.Lstat(name, &stat) == nil
		if point.Copied {
			point.Mode = stat.Mode
		} else {
			if name == inside && !isDir {
				point.Mode = unix.S_IFREG | 0o644
			} else if IsWithin(name, v.private) {
				point.Mode = unix.S_IFDIR | 0o700
			}
			missing = append(missing, point)
		}

		if v.upper != nil && unix.Fstatat(int(v.upper.Fd()), point.Path, &stat, unix.AT_SYMLINK_NOFOLLOW) != nil {
			records = append(records, point.Encode()...)
		}
	}
	slices.Reverse(missing)

	if len(missing) > 0 && len(records) > 0 && deviceOf(path.Dir("/"+missing[0].Path)) == v.device {
		if _, err := v.records.Write(records); err != nil {
			return err
		}
	}

	for _, point := range missing {
		create := unix.Mkdir
		if point.Mode&unix.S_IFMT != unix.S_IFDIR {
			create = func(name string, mode uint32) error { return unix.Mknod(name, mode, 0) }
		}
		// Another command may be starting too.
		if err := create("/"+point.Path, point.Mode); err != nil && !errors.Is(err, unix.EEXIST) {
			return err
		}
	}

	return nil
}

// tree is a copy of a mount that waits to be attached.
type tree struct {
	file     *os.File
	readOnly bool
}

func cloneTree(source string, readOnly bool) (tree, error) {
	clone := mounts.Clone
	if readOnly {
		clone = mounts.CloneForReading
	}
	file, err := clone(source)

	return tree{file, readOnly}, err
}

// attach mounts a tree, and returns the resolved path.
func (v *view) attach(t tree, name string) (string, error) {
	defer t.file.Close()

	info, err := t.file.Stat()
	if err != nil {
		return "", err
	}
	at, err := v.mountPoint(name, info.IsDir())
	if err != nil {
		return "", err
	}

	if t.readOnly {
		return at, mounts.AttachReadOnly(t.file, at)
	}

	return at, mounts.Attach(t.file, at)
}

// bind mounts what is in the view already at a second place.
func (v *view) bind(source, name string) error {
	t, err := cloneTree(source, true)
	if err == nil {
		_, err = v.attach(t, name)
	}

	return err
}

// scratch mounts an empty folder in memory.
func (v *view) scratch(name, mode string) error {
	at, err := v.mountPoint(name, true)
	if err != nil {
		return err
	}

	return mounts.New("tmpfs", at, "mode="+mode)
}
