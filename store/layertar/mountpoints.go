package layertar

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// MountPoint is an entry that came into an upper folder only so that something
// could be mounted on it or below it.
type MountPoint struct {
	// Path is relative to the root.
	Path string
	// Mode includes the file type.
	Mode uint32
	// Copied is set for a directory that the lower layers have too.
	Copied bool
	// Content is set for a file that the lower layers have too, and that was written only for a while.
	// It is the SHA-256, in hexadecimal, of a content with which that file is no change.
	Content string
}

// Encode returns a record that can be appended to others: the octal mode,
// the content or else whether it was copied, the path and a NUL.
func (m MountPoint) Encode() []byte {
	if m.Content != "" {
		return fmt.Appendf(nil, "%o %s %s\x00", m.Mode, m.Content, m.Path)
	}
	return fmt.Appendf(nil, "%o %t %s\x00", m.Mode, m.Copied, m.Path)
}

// ParseMountPoints decodes records, and passes over any that is damaged or cut short.
func ParseMountPoints(data []byte) (points []MountPoint) {
	records := strings.Split(string(data), "\x00")
	for _, record := range records[:len(records)-1] {
		fields := strings.SplitN(record, " ", 3)
		if len(fields) < 3 {
			continue
		}
		mode, modeErr := strconv.ParseUint(fields[0], 8, 32)
		copied, copiedErr := strconv.ParseBool(fields[1])
		var content string
		if len(fields[1]) == hex.EncodedLen(sha256.Size) {
			content, copied, copiedErr = fields[1], true, nil
		}
		if parts, err := splitPath(fields[2]); errors.Join(modeErr, copiedErr, err) == nil && len(parts) > 0 {
			points = append(points, MountPoint{strings.Join(parts, "/"), uint32(mode), copied, content})
		}
	}
	return points
}

// unusedMountPoints returns those that hold nothing of the user's. In doubt one counts as used.
func (u Upper) unusedMountPoints() map[string]bool {
	unused := map[string]bool{}
	deepestFirst := slices.SortedFunc(slices.Values(u.MountPoints), func(a, b MountPoint) int {
		return strings.Compare(b.Path, a.Path)
	})
	for _, point := range deepestFirst {
		_ = inParent(int(u.Dir.Fd()), point.Path, func(dir int, name string) error {
			if point.isUntouched(dir, name, unused) {
				unused[point.Path] = true
			}
			return nil
		})
	}
	return unused
}

func (m MountPoint) isUntouched(parent int, name string, unused map[string]bool) bool {
	var stat unix.Stat_t
	if unix.Fstatat(parent, name, &stat, unix.AT_SYMLINK_NOFOLLOW) != nil || stat.Mode != m.Mode {
		return false
	}
	if m.Content != "" {
		return stat.Nlink == 1 && int(stat.Uid) == os.Geteuid() && int(stat.Gid) == os.Getegid() && m.hasContent(parent, name)
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		return stat.Size == 0 && stat.Nlink == 1
	}
	dir, err := dirfd.Open(parent, name)
	if err != nil {
		return false
	}
	defer unix.Close(dir)
	marks, marksErr := readAttributes(dir)
	children, err := dirfd.Names(dir)
	// A folder's owner may have been changed, and the record does not say what it was.
	if marks[OwnerAttributeName] != "" || int(stat.Uid) != os.Geteuid() {
		return false
	}
	// fuse-overlayfs marks every new directory as replaced; only on a copied one does that hide anything.
	if err != nil || marksErr != nil || m.Copied && marks.opaque() {
		return false
	}
	return !slices.ContainsFunc(children, func(child string) bool {
		return !unused[m.Path+"/"+child] && (m.Copied || !isOpaqueMarker(child))
	})
}

func (m MountPoint) hasContent(parent int, name string) bool {
	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	file := os.NewFile(uintptr(fd), name)
	defer file.Close()

	sum := sha256.New()
	marks, marksErr := readAttributes(fd)
	_, err = io.Copy(sum, file)
	return err == nil && marksErr == nil && marks[OwnerAttributeName] == "" && hex.EncodeToString(sum.Sum(nil)) == m.Content
}

// RemoveMountPoints removes those that hold nothing of the user's. Nothing may
// be running on the overlay. One that cannot be removed stays as an empty entry.
func (u Upper) RemoveMountPoints() {
	unused := u.unusedMountPoints()
	for name := range unused {
		if !unused[path.Dir(name)] {
			_ = inParent(int(u.Dir.Fd()), name, dirfd.Remove)
		}
	}
}
