package owners

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/walk"
)

// chown clears the setuid and setgid bits and a file's capabilities. The mode
// waits in modeAttribute meanwhile, so that a kill between two calls cannot lose it.
const (
	modeAttribute       = "user.overlay.karapace.mode"
	capabilityAttribute = "security.capability"
)

// readAttribute returns "" for one that is missing, or longer than any of ours.
func readAttribute(path, name string) string {
	var value [64]byte
	n, _ := unix.Getxattr(path, name, value[:])

	return string(value[:max(n, 0)])
}

// holdsAttributes is false for links, pipes and sockets, whose owners so last only as long as a session.
func holdsAttributes(stat *unix.Stat_t) bool {
	return stat.Mode&unix.S_IFMT == unix.S_IFREG || stat.Mode&unix.S_IFMT == unix.S_IFDIR
}

// each visits all that is below a folder, and goes on after a failure. at is a short path for the entry.
func each(root string, visit func(path, at string, stat *unix.Stat_t) error) (failures error) {
	dir, err := os.Open(root)
	if err != nil {
		return ignoreMissing(err)
	}
	defer dir.Close()

	err = walk.Below(int(dir.Fd()), func(e walk.Entry) error {
		stat, err := e.Stat()
		if err == nil {
			err = cmp.Or(visit(e.Path, mounts.FDPath(uintptr(e.Parent))+"/"+e.Name, &stat), e.Closed)
		}
		if ignoreMissing(err) != nil && failures == nil {
			failures = fmt.Errorf("%q: %w", e.Path, err)
		}
		return nil
	})
	return errors.Join(err, failures)
}

// search lists the paths that have the attribute.
func search(root string) (paths []string, err error) {
	err = each(root, func(path, at string, stat *unix.Stat_t) error {
		if holdsAttributes(stat) && readAttribute(at, layertar.OwnerAttributeName) != "" {
			paths = append(paths, path)
		}
		return nil
	})

	return paths, err
}

// applyAll gives the paths their owners. One that is gone, or whose owner is past the range, stays as it is.
func applyAll(root string, paths []string) error {
	dir, err := os.Open(root)
	if err != nil {
		return err
	}
	defer dir.Close()

	how := &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS}
	for _, path := range paths {
		fd, err := unix.Openat2(int(dir.Fd()), path, how)
		if err != nil {
			continue
		}

		err = apply(mounts.FDPath(uintptr(fd)))
		_ = unix.Close(fd)
		if err != nil && !errors.Is(err, unix.EINVAL) {
			return fmt.Errorf("give %q its owner: %w", path, err)
		}
	}

	return nil
}

func apply(at string) error {
	value := readAttribute(at, layertar.OwnerAttributeName)
	uid, gid, ok := layertar.ParseOwnerAttribute([]byte(value))
	if value == "" || !ok {
		return nil
	}

	var stat unix.Stat_t
	if err := unix.Stat(at, &stat); err != nil {
		return err
	}
	if err := changeOwner(at, &stat, uid, gid); err != nil {
		return err
	}

	// Left in place, it would undo a later chown to root.
	return unix.Removexattr(at, layertar.OwnerAttributeName)
}

// releaseAll makes all below a folder the user's own, and lists the paths that have the attribute then.
func releaseAll(root string) (paths []string, err error) {
	if err := unix.Lchown(root, 0, 0); err != nil {
		return nil, ignoreMissing(err)
	}

	err = each(root, func(path, at string, stat *unix.Stat_t) error {
		if stat.Uid == 0 && stat.Gid == 0 {
			return nil
		}
		if !holdsAttributes(stat) {
			return unix.Lchown(at, 0, 0)
		}

		// On a disk too full for the attribute, a store that can be emptied matters more than the owner.
		_ = unix.Setxattr(at, layertar.OwnerAttributeName, []byte(layertar.OwnerAttribute(stat.Uid, stat.Gid)), 0)
		paths = append(paths, path)

		return changeOwner(at, stat, 0, 0)
	})

	return paths, err
}

// finishInterrupted completes the files that a killed conversion left half done, and lists as search does.
func finishInterrupted(root string) ([]string, error) {
	paths, err := search(root)
	for _, path := range paths {
		err = errors.Join(err, restoreMode(root+"/"+path))
	}

	return paths, err
}

func changeOwner(at string, stat *unix.Stat_t, uid, gid uint32) error {
	if stat.Mode&unix.S_IFMT != unix.S_IFREG || stat.Mode&(0o111|unix.S_ISUID|unix.S_ISGID) == 0 {
		return unix.Chown(at, int(uid), int(gid))
	}

	if stat.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 {
		_ = unix.Setxattr(at, modeAttribute, strconv.AppendUint(nil, uint64(stat.Mode&0o7777), 8), 0)
	}
	capabilities := readAttribute(at, capabilityAttribute)

	err := unix.Chown(at, int(uid), int(gid))
	if capabilities != "" {
		_ = unix.Setxattr(at, capabilityAttribute, []byte(capabilities), 0)
	}

	return errors.Join(err, restoreMode(at))
}

func restoreMode(at string) error {
	mode, err := strconv.ParseUint(readAttribute(at, modeAttribute), 8, 12)
	if err != nil {
		return nil
	}
	if err := unix.Chmod(at, uint32(mode)); err != nil {
		return err
	}

	return unix.Removexattr(at, modeAttribute)
}
