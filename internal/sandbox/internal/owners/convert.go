package owners

import (
	"errors"
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/layertar"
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
	n, _ := unix.Lgetxattr(path, name, value[:])

	return string(value[:max(n, 0)])
}

// holdsAttributes is false for links, pipes and sockets, whose owners so last only as long as a session.
func holdsAttributes(stat *unix.Stat_t) bool {
	return stat.Mode&unix.S_IFMT == unix.S_IFREG || stat.Mode&unix.S_IFMT == unix.S_IFDIR
}

// search lists the paths that have the attribute.
func search(root string) ([]string, error) {
	return each(root, func(name string, stat *unix.Stat_t) (bool, error) {
		return holdsAttributes(stat) && readAttribute(name, layertar.OwnerAttributeName) != "", nil
	})
}

// applyAll gives the paths their owners. One that is gone, or whose owner is past the range, stays as it is.
func applyAll(root string, paths []string) error {
	if err := eachOf(root, paths, apply); err != nil {
		return fmt.Errorf("give a file its owner: %w", err)
	}

	return nil
}

func apply(name string, stat *unix.Stat_t) (listed bool, err error) {
	value := readAttribute(name, layertar.OwnerAttributeName)
	uid, gid, ok := layertar.ParseOwnerAttribute([]byte(value))
	if value == "" || !ok {
		return false, nil
	}

	switch err := changeOwner(name, stat, uid, gid); {
	case errors.Is(err, unix.EINVAL):
		return false, nil
	case err != nil:
		return false, err
	}

	// Left in place, it would undo a later chown to root.
	return false, unix.Lremovexattr(name, layertar.OwnerAttributeName)
}

// releaseAll makes all below a folder the user's own, and lists the paths that have the attribute then.
func releaseAll(root string) ([]string, error) {
	if err := unix.Lchown(root, 0, 0); err != nil {
		return nil, ignoreMissing(err)
	}

	return each(root, func(name string, stat *unix.Stat_t) (bool, error) {
		if stat.Uid == 0 && stat.Gid == 0 {
			return false, nil
		}
		if !holdsAttributes(stat) {
			return false, unix.Lchown(name, 0, 0)
		}

		// On a disk too full for the attribute, a store that can be emptied matters more than the owner.
		_ = unix.Lsetxattr(name, layertar.OwnerAttributeName, []byte(layertar.OwnerAttribute(stat.Uid, stat.Gid)), 0)

		return true, changeOwner(name, stat, 0, 0)
	})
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
		return unix.Lchown(at, int(uid), int(gid))
	}

	if stat.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 {
		_ = unix.Lsetxattr(at, modeAttribute, strconv.AppendUint(nil, uint64(stat.Mode&0o7777), 8), 0)
	}
	capabilities := readAttribute(at, capabilityAttribute)

	err := unix.Lchown(at, int(uid), int(gid))
	if capabilities != "" {
		_ = unix.Lsetxattr(at, capabilityAttribute, []byte(capabilities), 0)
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

	return unix.Lremovexattr(at, modeAttribute)
}
