package layertar

import (
	"archive/tar"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// A user's work can be large, so an update moves only its headers through a tar. The content goes from file to file.

// OutlineSize is the PAX record that has the size of a file whose content an outline leaves out.
const OutlineSize = "KARAPACE.size"

func (w *writer) writeOutline(h *tar.Header) error {
	if h.PAXRecords == nil {
		h.PAXRecords = map[string]string{}
	}
	h.PAXRecords[OutlineSize] = strconv.FormatInt(h.Size, 10)
	h.Format, h.Size = tar.FormatPAX, 0
	return cmp.Or(w.tar.WriteHeader(h), w.ctx.Err())
}

// Sources has the content of files that are empty in a tar.
type Sources interface {
	// Open returns the content for a name in the tar, or nil. With link, the new file may be another name of that one.
	Open(name string) (content *os.File, link bool, err error)
}

// linkTo gives a file that has only one name a second, and reports whether it did.
func linkTo(source *os.File, dir int, name string) bool {
	var stat unix.Stat_t
	return unix.Fstat(int(source.Fd()), &stat) == nil && stat.Nlink == 1 &&
		unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", source.Fd()), dir, name, unix.AT_SYMLINK_FOLLOW) == nil
}

// copyStep bounds the time in which a copy cannot be cancelled.
const copyStep = 64 << 20

// copyFile clones a file where the file system can, and else has the kernel copy all but its holes.
func (u *unpacker) copyFile(fd int, source *os.File) error {
	from := int(source.Fd())
	if !u.cannotClone {
		err := unix.IoctlFileClone(fd, from)
		if u.cannotClone = err != nil; err == nil {
			return nil
		}
	}

	var stat unix.Stat_t
	if err := unix.Fstat(from, &stat); err != nil {
		return err
	}
	if stat.Blocks*512 >= stat.Size {
		return u.copyRange(fd, from, 0, stat.Size)
	}

	for end := int64(0); ; {
		start, err := unix.Seek(from, end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			return unix.Ftruncate(fd, stat.Size)
		}
		if err == nil {
			end, err = unix.Seek(from, start, unix.SEEK_HOLE)
		}
		if err == nil {
			err = u.copyRange(fd, from, start, end)
		}
		if err != nil {
			return err
		}
	}
}

func (u *unpacker) copyRange(fd, from int, start, end int64) error {
	if _, err := unix.Seek(fd, start, io.SeekStart); err != nil {
		return err
	}
	for start < end && u.ctx.Err() == nil {
		n, err := unix.Sendfile(fd, from, &start, int(min(end-start, copyStep)))
		if n == 0 && err == nil {
			return errors.New("a file grew shorter while it was being copied; try again")
		}
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
		if n >= bufferSize {
			_ = unix.SyncFileRange(fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE) // So that the final sync is short.
		}
	}
	return u.ctx.Err()
}
