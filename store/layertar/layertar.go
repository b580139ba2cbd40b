// Package layertar packs trees into the deterministic tars that layers are made
// of, and unpacks them.
//
// The same tree gives the same bytes, whether it comes as a directory or as any
// tar of it: entries go depth first in bytewise order of their names, with owner
// 0:0 and zero times, and there is no entry for the root. Unpacking never follows
// a symbolic link, so no archive can write outside its target. File content is
// always streamed.
package layertar

import (
	"errors"
	"fmt"
	"strings"
)

// ErrRefused marks input that is malformed, unsafe or past a limit.
var ErrRefused = errors.New("input refused")

// The limits on a tree. A full desktop system has about 300,000 entries, 20 deep.
const (
	maxEntries    = 2_000_000
	maxDepth      = 256
	maxPathLength = 4096
	maxNameLength = 255
)

// The OCI names for deletions.
const (
	whiteoutPrefix = ".wh."
	opaqueMarker   = ".wh..wh..opq"
)

const (
	modeBits = 0o7777
	// impliedMode is that of a folder for which an archive has no entry.
	impliedMode = 0o755
	bufferSize  = 256 << 10
)

// Options adjusts packing.
type Options struct {
	// KeepTimes keeps modification times, to the second, instead of zeroing them.
	KeepTimes bool
	// KeepOwners keeps the owners of an archive's files and folders, in OwnerAttributeName. Pack ignores it.
	KeepOwners bool
	// Deletions says that the input is a set of changes. A directory is then read
	// as an overlay's upper folder, and a tar may hold whiteouts. Otherwise a name
	// that would be taken for a whiteout is refused.
	Deletions bool
}

// Report counts what was handled and what had to be left out.
type Report struct {
	Entries int64
	// Linked is the number of files that an Unpacker linked instead of writing.
	Linked int64

	Devices    int64
	Sockets    int64
	Attributes int64 // capabilities, ACLs and others outside user.*, or that the file system refused
	Mounts     int64 // /proc and its like, kept as empty folders

	// Warning is "", or tells the user of something that was kept but will mislead a program.
	Warning string
}

// Omitted describes what was left out, or returns "".
func (r Report) Omitted() string {
	var parts []string
	for _, kind := range []struct {
		count int64
		noun  string
	}{{r.Devices, "device"}, {r.Sockets, "socket"}, {r.Attributes, "extended attribute"}, {r.Mounts, "kernel mount"}} {
		if kind.count == 1 {
			parts = append(parts, "1 "+kind.noun)
		} else if kind.count > 1 {
			parts = append(parts, fmt.Sprintf("%d %ss", kind.count, kind.noun))
		}
	}
	return strings.Join(parts, ", ")
}

func (r *Report) countEntry() error {
	r.Entries++
	if r.Entries > maxEntries {
		return refused("the tree has more than the limit of %d entries; split it", maxEntries)
	}
	return nil
}

type refusal string

func (r refusal) Error() string { return string(r) }
func (r refusal) Unwrap() error { return ErrRefused }

func refused(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }

func refusedWhiteoutName(path string) error {
	return refused("%q would be taken for a deletion, because its name begins with %q; rename it", path, whiteoutPrefix)
}

// splitPath cuts an entry's name into its parts. A leading "/" or "./" is
// dropped, and the root has no parts.
func splitPath(name string) ([]string, error) {
	if len(name) > maxPathLength {
		return nil, refused("the path %.80q… is longer than the limit of %d bytes", name, maxPathLength)
	}
	var parts []string
	for part := range strings.SplitSeq(name, "/") {
		switch {
		case part == "" || part == ".":
		case part == "..":
			return nil, refused("the path %q leads outside the tree; make the archive without \"..\"", name)
		case len(strings.TrimPrefix(part, whiteoutPrefix)) > maxNameLength:
			return nil, refused("the name %.80q… is longer than the limit of %d bytes", part, maxNameLength)
		default:
			parts = append(parts, part)
		}
	}
	if len(parts) > maxDepth {
		return nil, refused("the path %.80q… is deeper than the limit of %d folders", name, maxDepth)
	}
	return parts, nil
}

func refusedParent(path, parent string) error {
	return refused("%q lies below %q, which is a link or a file, so it could lead outside the tree", path, parent)
}
