package layertar

import (
	"archive/tar"
	"bytes"
	"io"
	"maps"

	"golang.org/x/sys/unix"
)

// previousTree offers the files of an older tree for linking. They are compared
// byte for byte, so damage in the old tree never spreads to the new one.
type previousTree struct {
	cursor
	// used keeps two files that happen to be equal from becoming one.
	used map[uint64]struct{}
	buf  []byte
}

// oldFile is a file of the older tree that agrees with an entry in all but, perhaps, content.
type oldFile struct {
	tree    *previousTree
	dir, fd int
	inode   uint64
	size    int64
}

func (p *previousTree) candidate(parts []string, h *tar.Header, kept attributes) *oldFile {
	if p == nil || h.Size == 0 {
		return nil
	}
	dir, err := p.enter(parts[:len(parts)-1], nil)
	if err != nil {
		return nil
	}
	const flags = unix.O_RDONLY | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOATIME | unix.O_CLOEXEC
	fd, err := unix.Openat(dir, parts[len(parts)-1], flags, 0)
	if err != nil {
		return nil
	}
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) == nil && stat.Mode == unix.S_IFREG|uint32(h.Mode&modeBits) &&
		stat.Size == h.Size && stat.Mtim.Nano() == h.ModTime.UnixNano() {
		_, used := p.used[stat.Ino]
		if has, err := readAttributes(fd); !used && err == nil && maps.Equal(has.kept(&Report{}), kept) {
			return &oldFile{tree: p, dir: dir, fd: fd, inode: stat.Ino, size: stat.Size}
		}
	}
	_ = unix.Close(fd)
	return nil
}

func (o *oldFile) close() { _ = unix.Close(o.fd) }

// linkIfSame consumes content for as long as it agrees with the old file. If no
// link results, rest yields the whole content again.
func (o *oldFile) linkIfSame(
	dir int, name string, content io.Reader, buf []byte,
) (linked bool, rest io.Reader, err error) {
	var agreed int64
	var differing []byte
	for agreed < o.size && differing == nil {
		n, err := io.ReadFull(content, buf[:min(o.size-agreed, int64(len(buf)))])
		if err != nil {
			return false, nil, err
		}
		old := o.tree.buf[:n]
		if _, err := io.ReadFull(descriptor(o.fd), old); err == nil && bytes.Equal(old, buf[:n]) {
			agreed += int64(n)
		} else {
			differing = old[:copy(old, buf)]
		}
	}
	if differing == nil && replacing(dir, name, func() error { return unix.Linkat(o.dir, name, dir, name, 0) }) == nil {
		o.tree.used[o.inode] = struct{}{}
		return true, nil, nil
	}
	_, err = unix.Seek(o.fd, 0, io.SeekStart)
	return false, io.MultiReader(io.LimitReader(descriptor(o.fd), agreed), bytes.NewReader(differing), content), err
}
