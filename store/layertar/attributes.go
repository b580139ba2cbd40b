package layertar

import (
	"archive/tar"
	"errors"
	"strings"

	"golang.org/x/sys/unix"
)

const paxAttribute = "SCHILY.xattr."

// attributes maps the names of extended attributes to their values.
type attributes map[string]string

func attributesOf(h *tar.Header) attributes {
	var found attributes
	for key, value := range h.PAXRecords {
		if name, ok := strings.CutPrefix(key, paxAttribute); ok {
			if found == nil {
				found = attributes{}
			}
			found[name] = value
		}
	}
	return found
}

func readAttributes(fd int) (attributes, error) {
	list, err := readSized(func(buf []byte) (int, error) { return unix.Flistxattr(fd, buf) })
	if list == "" || errors.Is(err, unix.ENOTSUP) {
		return nil, ignoreUnsupported(err)
	}
	found := attributes{}
	for name := range strings.SplitSeq(strings.TrimSuffix(list, "\x00"), "\x00") {
		found[name] = ""
		if strings.HasPrefix(name, "user.") {
			found[name], err = readSized(func(buf []byte) (int, error) { return unix.Fgetxattr(fd, name, buf) })
			if err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

func ignoreUnsupported(err error) error {
	if errors.Is(err, unix.ENOTSUP) {
		return nil
	}
	return err
}

// readSized makes a call twice: for the size, and then for the data.
func readSized(call func([]byte) (int, error)) (string, error) {
	size, err := call(nil)
	if err != nil || size == 0 {
		return "", err
	}
	buf := make([]byte, size)
	if size, err = call(buf); err != nil {
		return "", err
	}
	return string(buf[:size]), nil
}

// withOwner adds an owner other than root. Like append, it may change a.
func (a attributes) withOwner(uid, gid uint32) attributes {
	if uid == 0 && gid == 0 {
		return a
	}
	if a == nil {
		a = attributes{}
	}
	a[OwnerAttributeName] = OwnerAttribute(uid, gid)
	return a
}

func (a attributes) opaque() bool { return a[kernelOpaque] == "y" || a[fuseOpaque] == "y" }

// kept returns the attributes that a layer holds, and counts the others. An
// overlay's bookkeeping and the machine's SELinux label are nobody's data.
func (a attributes) kept(report *Report) attributes {
	var kept attributes
	for name, value := range a {
		switch {
		case strings.HasPrefix(name, "user.overlay."), strings.HasPrefix(name, "user.fuseoverlayfs."):
		case name == "security.selinux":
		case !strings.HasPrefix(name, "user.") || strings.Contains(name, "="):
			report.Attributes++
		case kept == nil:
			kept = attributes{name: value}
		default:
			kept[name] = value
		}
	}
	return kept
}

// write sets the attributes, and counts those that the file system refuses.
func (a attributes) write(fd int, report *Report) error {
	for name, value := range a {
		err := unix.Fsetxattr(fd, name, []byte(value), 0)
		if errors.Is(err, unix.ENOTSUP) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.E2BIG) ||
			errors.Is(err, unix.ERANGE) {
			report.Attributes++
		} else if err != nil {
			return err
		}
	}
	return nil
}
