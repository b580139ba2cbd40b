package layertar

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// Pack writes the tree below dir as a layer.
//
// An entry that its owner may not read, such as a file with mode 0000, is given
// the owner's read bit while it is packed, and then gets its mode back.
func Pack(ctx context.Context, w io.Writer, dir *os.File, opts Options) (Report, error) {
	p := packer{writer: newWriter(ctx, w, timesFor(opts.KeepTimes)), deletions: opts.Deletions}
	return p.tree(dir)
}

// Measure estimates the size of the layer that Pack would write.
func Measure(ctx context.Context, dir *os.File) int64 {
	var total int64
	seen := map[inode]bool{}
	dirfd.Visit(int(dir.Fd()), func(stat *unix.Stat_t) bool {
		total += blockSize
		if stat.Mode&unix.S_IFMT == unix.S_IFREG && !seen[inodeOf(stat)] {
			total += padded(stat.Size)
			if stat.Nlink > 1 {
				seen[inodeOf(stat)] = true
			}
		}
		return ctx.Err() == nil
	})
	return total
}

type inode struct{ device, number uint64 }

func inodeOf(stat *unix.Stat_t) inode {
	return inode{uint64(stat.Dev), stat.Ino} //nolint:unconvert // Dev is narrower on some machines.
}

type packer struct {
	*writer
	deletions bool
	owners    bool
	// omit, which may be nil, picks paths to leave out.
	omit func(path string) bool
	// firstName is where each file with several names was written.
	firstName map[inode]string
}

func (p *packer) tree(dir *os.File) (Report, error) {
	p.firstName = map[inode]string{}
	if err := p.children(int(dir.Fd()), "", false); err != nil {
		return Report{}, err
	}
	return p.close()
}

func (p *packer) children(dir int, prefix string, opaque bool) error {
	names, err := dirfd.Names(dir)
	if err != nil {
		return readError(prefix, err)
	}
	if p.deletions && (opaque || slices.Contains(names, opaqueMarker) || slices.Contains(names, fuseMarker)) {
		if err := p.opaque(prefix); err != nil {
			return err
		}
	}
	for _, name := range names {
		if err := p.child(dir, prefix, name); err != nil {
			return err
		}
	}
	return nil
}

func (p *packer) child(dir int, prefix, name string) error {
	path := prefix + name
	if _, err := splitPath(path); err != nil {
		return err
	}
	if p.omit != nil && p.omit(path) {
		return nil
	}

	var stat unix.Stat_t
	if err := unix.Fstatat(dir, name, &stat, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return readError(path, err)
	}
	format := stat.Mode & unix.S_IFMT
	zeroDevice := p.deletions && format == unix.S_IFCHR && stat.Rdev == 0
	switch kind, victim, err := deletion(name, zeroDevice); {
	case err != nil:
		return err
	case p.deletions && kind == deletesContents:
		return nil
	case zeroDevice && victim == name:
		return p.whiteout(prefix, name)
	case kind != noDeletion:
		// Under the kernel's overlay this is a file that the user made.
		return refusedWhiteoutName(path)
	}

	e := entry{path: path, mode: int64(stat.Mode), modified: time.Unix(stat.Mtim.Unix())}
	switch format {
	case unix.S_IFDIR:
		if p.times == exactTimes && prefix == "" {
			// Mount points come and go in /etc and its like with every command, which is no change.
			e.modified = time.Time{}
		}
		return p.opened(dir, name, &stat, e, p.directory)
	case unix.S_IFSOCK:
		p.report.Sockets++
		return nil
	case unix.S_IFCHR, unix.S_IFBLK:
		p.report.Devices++
		return nil
	case unix.S_IFIFO:
		e.kind = tar.TypeFifo
		return p.write(e, nil)
	case unix.S_IFLNK:
		n, err := unix.Readlinkat(dir, name, p.buf)
		if err != nil {
			return readError(path, err)
		}
		e.kind, e.link = tar.TypeSymlink, string(p.buf[:n])
		return p.write(e, nil)
	}
	if stat.Nlink > 1 {
		if first, ok := p.firstName[inodeOf(&stat)]; ok {
			e.kind, e.link = tar.TypeLink, first
			return p.write(e, nil)
		}
		p.firstName[inodeOf(&stat)] = path
	}
	e.size = stat.Size
	return p.opened(dir, name, &stat, e, p.file)
}

// opened runs pack with the entry open and its attributes read.
func (p *packer) opened(dir int, name string, stat *unix.Stat_t, e entry, pack func(int, entry) error) (err error) {
	needs := uint32(unix.S_IRUSR)
	if stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		needs |= unix.S_IXUSR
	}
	if mode := stat.Mode & modeBits; mode&needs != needs && stat.Uid != 0 && int(stat.Uid) == os.Geteuid() {
		if err := dirfd.Chmod(dir, name, mode|needs); err != nil {
			return readError(e.path, err)
		}
		defer func(outline bool) { err, p.outline = errors.Join(err, dirfd.Chmod(dir, name, mode)), outline }(p.outline)
		p.outline = false
	}
	fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return readError(e.path, err)
	}
	defer unix.Close(fd)
	if e.attributes, err = readAttributes(fd); err != nil {
		return readError(e.path, err)
	}
	if p.owners {
		e.attributes = e.attributes.withOwner(stat.Uid, stat.Gid)
	}
	return pack(fd, e)
}

func (p *packer) directory(fd int, e entry) error {
	e.kind = tar.TypeDir
	if err := p.write(e, nil); err != nil {
		return err
	}
	if dirfd.IsKernelView(fd) {
		p.report.Mounts++
		return nil
	}
	return p.children(fd, e.path+"/", e.attributes.opaque())
}

func (p *packer) file(fd int, e entry) error {
	if p.outline {
		e.kind = tar.TypeReg
		return p.write(e, nil)
	}

	content, err := watchFile(fd)
	if err != nil {
		return readError(e.path, err)
	}

	e.kind, e.modified = tar.TypeReg, time.Unix(content.before.Mtim.Unix())
	err = p.write(e, content)
	if endedEarly(err) {
		return errTorn(e.path)
	}
	if err != nil {
		return err
	}

	changed, err := content.changed(e.size, p.buf)
	if err != nil {
		return readError(e.path, err)
	}
	if changed {
		return errTorn(e.path)
	}
	return nil
}

func readError(path string, err error) error {
	if errors.Is(err, unix.EACCES) {
		return fmt.Errorf("read %q: %w; make it readable, or import a tar of the tree that its owner made", path, err)
	}
	return fmt.Errorf("read %q: %w", path, err)
}
