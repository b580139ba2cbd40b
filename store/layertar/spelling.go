package layertar

import (
	"fmt"
	"path"
	"strings"

	"golang.org/x/sys/unix"
	"golang.org/x/text/unicode/norm"
)

// spellings keeps one name from replacing another on a disk that ignores letter
// case. It maps each folded path to the spelling that was unpacked, because such
// a disk may list names in any case. It is nil on every other disk.
type spellings map[string]string

// newSpellings tries out the disk in root, an empty directory.
func newSpellings(root int) spellings {
	const probe = ".Karapace-Case"
	fd, err := unix.Openat(root, probe, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return nil // The first entry will meet the same error, and name it.
	}
	_ = unix.Close(fd)
	ignoresCase := isTaken(root, strings.ToLower(probe))
	_ = unix.Unlinkat(root, probe, 0)

	if !ignoresCase {
		return nil
	}
	return spellings{}
}

func isTaken(dir int, name string) bool {
	return unix.Fstatat(dir, name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW) == nil
}

func fold(path string) string {
	return norm.NFD.String(strings.ToLower(strings.ToUpper(path)))
}

// isOwn reports whether whatever the disk has at a path was unpacked under that very spelling.
func (s spellings) isOwn(parts []string) bool {
	if s == nil {
		return true
	}
	path := strings.Join(parts, "/")
	return s[fold(path)] == path
}

// reserve claims a path, whose parent is dir, unless the disk takes it for another one.
func (s spellings) reserve(dir int, parts []string) error {
	if s.isOwn(parts) {
		return nil
	}
	path := strings.Join(parts, "/")
	if !isTaken(dir, parts[len(parts)-1]) {
		s[fold(path)] = path
		return nil
	}

	const advice = "use a disk that tells them apart, or export a tar"
	if other, known := s[fold(path)]; known {
		return fmt.Errorf("%q and %q are one name on this disk, which ignores letter case; %s", other, path, advice)
	}
	return fmt.Errorf("this disk takes %q for another name in its folder; %s", path, advice)
}

// unpackedAs returns the true spelling of a name that the disk listed in the folder parents.
func (s spellings) unpackedAs(parents []string, listed string) string {
	if s == nil {
		return listed
	}
	if unpacked, known := s[fold(path.Join(path.Join(parents...), listed))]; known {
		return path.Base(unpacked)
	}
	return listed
}
