package layertar

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
	"karapace.org/karapace/store/panics"
)

// Compare checks the tree in dir against the layers that it was unpacked from, and
// writes their tar to progress. The first difference is an *fs.PathError whose path
// is relative to dir. Compare changes no mode, since commands may be running on
// the tree, and so passes over what the owner may not read.
func Compare(
	ctx context.Context, dir *os.File, layers []*io.SectionReader, progress io.Writer,
) (difference *fs.PathError, err error) {
	reader, pipe := io.Pipe()
	flattened := make(chan struct{})
	panics.Go(func() {
		defer close(flattened)
		_ = pipe.CloseWithError(panics.Catch(func() error {
			_, err := Flatten(ctx, io.MultiWriter(pipe, progress), layers)
			return err
		}))
	})
	defer func() {
		_ = reader.Close()
		<-flattened
	}()

	c := comparer{cursor: cursor{root: int(dir.Fd())}, want: make([]byte, bufferSize), have: make([]byte, bufferSize)}
	defer c.leave(0)
	return c.tree(tar.NewReader(reader))
}

func (c *comparer) tree(archive *tar.Reader) (difference *fs.PathError, err error) {
	for {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}

		cause := c.entry(h, archive)
		if c.layerErr != nil {
			return nil, c.layerErr
		}
		if cause != nil && !errors.Is(cause, unix.EACCES) {
			return &fs.PathError{Op: "compare", Path: strings.TrimSuffix(h.Name, "/"), Err: cause}, nil
		}
	}

	found := 0
	hasNoMore := dirfd.Visit(c.root, func(*unix.Stat_t) bool {
		found++
		return found <= c.reached
	})
	if !hasNoMore {
		return &fs.PathError{Op: "compare", Path: ".", Err: errors.New("it has files that no layer has")}, nil
	}
	return nil, nil
}

type comparer struct {
	cursor
	want, have []byte
	// reached counts the entries that a walk of the tree can get to.
	reached  int
	layerErr error
}

var (
	errOtherKind    = errors.New("its type or mode is not that in its layer")
	errOtherContent = errors.New("its content is not that in its layer")

	formats = map[byte]uint32{
		tar.TypeDir:     unix.S_IFDIR,
		tar.TypeReg:     unix.S_IFREG,
		tar.TypeSymlink: unix.S_IFLNK,
		tar.TypeFifo:    unix.S_IFIFO,
	}
)

func (c *comparer) entry(h *tar.Header, content io.Reader) error {
	parts := strings.Split(strings.TrimSuffix(h.Name, "/"), "/")
	name := parts[len(parts)-1]
	dir, err := c.enter(parts[:len(parts)-1], nil)
	var stat unix.Stat_t
	if err == nil {
		err = unix.Fstatat(dir, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	}
	if err != nil {
		return err
	}

	c.reached++
	switch {
	case h.Typeflag == tar.TypeLink:
		return c.hardLink(h.Linkname, &stat)
	// The kernel may drop setgid, so only the permissions count.
	case stat.Mode&(unix.S_IFMT|0o777) != formats[h.Typeflag]|uint32(h.Mode&0o777):
		return errOtherKind
	case h.Typeflag == tar.TypeSymlink:
		n, err := unix.Readlinkat(dir, name, c.have)
		if err == nil && string(c.have[:n]) != h.Linkname {
			err = errOtherContent
		}
		return err
	case h.Typeflag != tar.TypeReg:
		return nil
	case stat.Size != h.Size:
		return errOtherContent
	}
	return c.file(dir, name, h.Size, content)
}

func (c *comparer) hardLink(first string, stat *unix.Stat_t) error {
	return inParent(c.root, first, func(dir int, name string) error {
		var other unix.Stat_t
		err := unix.Fstatat(dir, name, &other, unix.AT_SYMLINK_NOFOLLOW)
		if err == nil && inodeOf(&other) != inodeOf(stat) {
			err = errOtherContent
		}
		return err
	})
}

func (c *comparer) file(dir int, name string, size int64, content io.Reader) error {
	fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	for left := size; left > 0; left -= bufferSize {
		n := min(left, bufferSize)
		_, c.layerErr = io.ReadFull(content, c.want[:n])
		if c.layerErr != nil {
			return nil
		}
		if _, err := io.ReadFull(descriptor(fd), c.have[:n]); err != nil {
			return err
		}
		if !bytes.Equal(c.want[:n], c.have[:n]) {
			return errOtherContent
		}
	}
	return nil
}
