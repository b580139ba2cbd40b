package layertar

import (
	"archive/tar"
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// UnpackOptions adjusts unpacking.
type UnpackOptions struct {
	// Previous is an older tree on the same file system. A file that is the same
	// there becomes a hard link to it, so neither tree may ever be written to.
	Previous *os.File
	// Overlay writes deletions in the kernel's form, for an overlay's upper
	// folder, instead of carrying them out.
	Overlay bool
	// Sources, which may be nil, has content that the layers leave out.
	Sources Sources
}

// Unpack builds in target, an empty directory, the tree that layers make, lowest
// first. Each layer is read to its very end, where a verifying reader gives its
// verdict, and then closed. After an error, target holds a part of the tree.
func Unpack(ctx context.Context, target *os.File, layers []Opener, opts UnpackOptions) (Report, error) {
	u := unpacker{
		ctx: ctx, overlay: opts.Overlay, sources: opts.Sources, cursor: cursor{root: int(target.Fd())},
		directories: map[string]finish{}, buf: make([]byte, bufferSize),
	}
	defer u.leave(0)
	u.spellings = newSpellings(u.root)
	if opts.Previous != nil {
		u.previous = &previousTree{
			cursor: cursor{root: int(opts.Previous.Fd())},
			used:   map[uint64]struct{}{},
			buf:    make([]byte, bufferSize),
		}
		defer u.previous.leave(0)
	}
	for i, open := range layers {
		if i > 0 {
			u.upper = map[string]struct{}{}
		}
		if err := u.layer(open); err != nil {
			return Report{}, err
		}
	}
	err := u.finishDirectories()
	return u.report, err
}

// Opener opens one layer's tar.
type Opener func() (io.ReadCloser, error)

// Clear removes all that is in a directory, whatever the modes.
func Clear(dir *os.File) error { return dirfd.Clear(int(dir.Fd())) }

// finish is what a directory gets last, when nothing more will be put in it.
type finish struct {
	mode     uint32
	modified time.Time
}

type unpacker struct {
	cursor
	ctx         context.Context
	overlay     bool
	sources     Sources
	cannotClone bool
	previous    *previousTree
	spellings   spellings
	directories map[string]finish
	upper       map[string]struct{} // paths from this layer, which its own whiteouts spare; nil in the lowest
	buf         []byte
	report      Report
}

func (u *unpacker) layer(open Opener) error {
	stream, err := open()
	if err != nil {
		return err
	}
	defer stream.Close()
	buffered := bufio.NewReaderSize(stream, 64<<10)
	err = u.entries(tar.NewReader(buffered))
	if err == nil || errors.Is(err, ErrRefused) {
		// A damaged object should be reported as that, not as a strange archive.
		if _, verdict := io.Copy(io.Discard, buffered); verdict != nil {
			return verdict
		}
	}
	return err
}

func (u *unpacker) entries(archive *tar.Reader) error {
	for u.ctx.Err() == nil {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return archiveError(0, err)
		}
		if err := u.entry(h, archive); err != nil {
			if errno, ok := errors.AsType[unix.Errno](err); ok {
				return fmt.Errorf("unpack %q: %w", h.Name, errno)
			}
			return archiveError(0, err)
		}
	}
	return u.ctx.Err()
}

func (u *unpacker) entry(h *tar.Header, content io.Reader) error {
	if err := u.report.countEntry(); err != nil || isLabel(h) {
		return err
	}
	parts, err := splitPath(h.Name)
	if err != nil || len(parts) == 0 {
		return err
	}
	parents, name := parts[:len(parts)-1], parts[len(parts)-1]
	dir, err := u.enterOrImply(h, parents)
	if err != nil {
		return err
	}
	kind, victim, err := deletion(name, isZeroDevice(h))
	if err != nil {
		return err
	}
	if kind != noDeletion {
		u.claim(parents)
		return u.delete(dir, parents, kind, victim)
	}
	if err := u.spellings.reserve(dir, parts); err != nil {
		return err
	}

	u.claim(parts)
	switch {
	case h.Typeflag == tar.TypeDir:
		return u.directory(dir, parts, h)
	case h.Typeflag == tar.TypeChar || h.Typeflag == tar.TypeBlock:
		u.report.Devices++
		return nil
	case h.Typeflag == tar.TypeLink:
		return u.hardLink(dir, name, h)
	case h.Typeflag == tar.TypeSymlink:
		err = replacing(dir, name, func() error { return unix.Symlinkat(h.Linkname, dir, name) })
	case h.Typeflag == tar.TypeFifo:
		if err = replacing(dir, name, func() error { return unix.Mkfifoat(dir, name, 0o600) }); err == nil {
			err = dirfd.Chmod(dir, name, uint32(h.Mode&modeBits))
		}
	case isRegular(h):
		return u.file(dir, parts, h, content)
	default:
		return refusedKind(h)
	}
	if err != nil {
		return err
	}
	return setTime(dir, name, h.ModTime)
}

// claim notes a path and the directories above it as this layer's.
func (u *unpacker) claim(parts []string) {
	for depth := len(parts); depth > 0 && u.upper != nil; depth-- {
		u.upper[strings.Join(parts[:depth], "/")] = struct{}{}
	}
}

func (u *unpacker) enterOrImply(h *tar.Header, parts []string) (int, error) {
	// Where the disk ignores case, a folder of another spelling would open without complaint.
	for depth := 1; u.spellings != nil && depth <= len(parts); depth++ {
		if u.spellings.isOwn(parts[:depth]) {
			continue
		}
		parent, err := u.enter(parts[:depth-1], u.implier(h, parts))
		if err != nil {
			return -1, err
		}
		if err := u.spellings.reserve(parent, parts[:depth]); err != nil {
			return -1, err
		}
	}
	return u.enter(parts, u.implier(h, parts))
}

// implier makes the folders that an archive has no entry for.
func (u *unpacker) implier(h *tar.Header, parts []string) func(parent, depth int, err error) error {
	return func(parent, depth int, err error) error {
		path := strings.Join(parts[:depth+1], "/")
		if errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) {
			return refusedParent(h.Name, path)
		}
		if !errors.Is(err, unix.ENOENT) {
			return err
		}
		u.directories[path] = finish{mode: impliedMode}
		return errors.Join(u.report.countEntry(), unix.Mkdirat(parent, parts[depth], 0o700))
	}
}

// replacing runs create, and makes room for it if the name is taken.
func replacing(dir int, name string, create func() error) error {
	err := create()
	if errors.Is(err, unix.EEXIST) {
		if err = dirfd.Remove(dir, name); err == nil {
			err = create()
		}
	}
	return err
}

func setTime(dir int, name string, modified time.Time) error {
	seconds := min(max(modified.Unix(), 0), 1<<33)
	at := unix.NsecToTimespec(seconds*1e9 + int64(modified.Nanosecond()))
	return unix.UtimesNanoAt(dir, name, []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW)
}

func (u *unpacker) directory(parent int, parts []string, h *tar.Header) error {
	name := parts[len(parts)-1]
	err := replacing(parent, name, func() error {
		err := unix.Mkdirat(parent, name, 0o700)
		if errors.Is(err, unix.EEXIST) && isDirectory(parent, name) {
			return nil
		}
		return err
	})
	if err != nil {
		return err
	}
	u.directories[strings.Join(parts, "/")] = finish{uint32(h.Mode & modeBits), h.ModTime}
	dir, err := u.enter(parts, nil)
	if err != nil {
		return err
	}
	all := attributesOf(h)
	if all.opaque() {
		if err := u.delete(dir, parts, deletesContents, ""); err != nil {
			return err
		}
	}
	return all.kept(&u.report).write(dir, &u.report)
}

func isDirectory(parent int, name string) bool {
	var stat unix.Stat_t
	err := unix.Fstatat(parent, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	return err == nil && stat.Mode&unix.S_IFMT == unix.S_IFDIR
}

func (u *unpacker) file(dir int, parts []string, h *tar.Header, content io.Reader) error {
	name, kept := parts[len(parts)-1], attributesOf(h).kept(&u.report)
	if isSparse(h) && tooExpanded(0, h.Size) {
		return refusedExpansion()
	}
	if old := u.previous.candidate(parts, h, kept); old != nil {
		defer old.close()
		linked, rest, err := old.linkIfSame(dir, name, content, u.buf)
		if linked || err != nil {
			u.report.Linked++
			return err
		}
		content = rest
	}

	var source *os.File
	if u.sources != nil {
		opened, link, err := u.sources.Open(h.Name)
		if source = opened; source != nil {
			defer source.Close()
		}
		if err != nil || link && linkTo(source, dir, name) {
			return err
		}
	}

	var fd int
	err := replacing(dir, name, func() (err error) {
		fd, err = unix.Openat(dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
		return err
	})
	if err != nil {
		return err
	}
	if source != nil {
		err = u.copyFile(fd, source)
	}
	if err == nil {
		err = u.fill(fd, h, content, kept)
	}
	if err = errors.Join(err, unix.Close(fd)); err != nil {
		return err
	}
	return setTime(dir, name, h.ModTime)
}

func (u *unpacker) fill(fd int, h *tar.Header, content io.Reader, kept attributes) error {
	for left := h.Size; left > 0; {
		if err := u.ctx.Err(); err != nil {
			return err
		}
		n, err := io.ReadFull(content, u.buf[:min(left, int64(len(u.buf)))])
		if err != nil {
			return err
		}
		if _, err := descriptor(fd).Write(u.buf[:n]); err != nil {
			return err
		}
		left -= int64(n)
	}
	if h.Size >= bufferSize {
		// Start the disk on the bulk of the tree now, so the final sync is short.
		_ = unix.SyncFileRange(fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE)
	}
	// Attributes need write permission, and writing clears the setuid bit.
	if err := kept.write(fd, &u.report); err != nil {
		return err
	}
	return unix.Fchmod(fd, uint32(h.Mode&modeBits))
}

func (u *unpacker) hardLink(dir int, name string, h *tar.Header) error {
	parts, err := splitPath(h.Linkname)
	if err != nil {
		return err
	}
	if len(parts) == 0 {
		return refusedLink(h)
	}
	if own, _ := splitPath(h.Name); slices.Equal(own, parts) {
		return nil
	}
	from, err := dirfd.Walk(u.root, parts[:len(parts)-1])
	if err == nil {
		defer unix.Close(from)
		err = replacing(dir, name, func() error { return unix.Linkat(from, parts[len(parts)-1], dir, name, 0) })
	}
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) {
		return refusedLink(h)
	}
	return err
}

func (u *unpacker) delete(dir int, parents []string, kind deletionKind, victim string) error {
	switch {
	case u.overlay && kind == deletesContents:
		return unix.Fsetxattr(dir, kernelOpaque, []byte("y"), 0)
	case u.overlay:
		if err := u.spellings.reserve(dir, append(slices.Clone(parents), victim)); err != nil {
			return err
		}
		return replacing(dir, victim, func() error { return unix.Mknodat(dir, victim, unix.S_IFCHR, 0) })
	case u.upper == nil:
		return nil
	case kind == deletesContents:
		return u.removeLowerContents(dir, parents)
	case !u.spellings.isOwn(append(slices.Clone(parents), victim)):
		return nil // What the disk finds under that name is another file.
	}
	return u.removeLower(dir, parents, victim)
}

func (u *unpacker) removeLower(dir int, parents []string, name string) error {
	parts := append(slices.Clone(parents), name)
	if _, own := u.upper[strings.Join(parts, "/")]; !own {
		return dirfd.Remove(dir, name)
	}
	child, err := dirfd.Open(dir, name)
	if err != nil {
		return nil // Not a directory, so all of it is from this layer.
	}
	defer unix.Close(child)
	return u.removeLowerContents(child, parts)
}

func (u *unpacker) removeLowerContents(dir int, parts []string) error {
	names, err := dirfd.Names(dir)
	for _, name := range names {
		err = errors.Join(err, u.removeLower(dir, parts, u.spellings.unpackedAs(parts, name)))
	}
	return err
}

// finishDirectories goes deepest first, since a mode may shut us out.
func (u *unpacker) finishDirectories() error {
	for _, path := range slices.Backward(slices.Sorted(maps.Keys(u.directories))) {
		parts := strings.Split(path, "/")
		dir, err := u.enter(parts, nil)
		if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) {
			continue // A later entry removed it.
		}
		if err == nil {
			last := u.directories[path]
			err = errors.Join(setTime(dir, ".", last.modified), unix.Fchmod(dir, last.mode))
		}
		if err != nil {
			return fmt.Errorf("unpack %q: %w", path, err)
		}
	}
	return nil
}
