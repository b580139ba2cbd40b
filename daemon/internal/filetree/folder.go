package filetree

import (
	"archive/tar"
	"context"
	"io"
	"io/fs"
	"os"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/layertar"
)

// WithOutline is With for the outline of a folder, as layertar writes it. The files' content
// is read from dir, which must stay open, and must not change, while the tree is in use.
func (t *Tree) WithOutline(ctx context.Context, outline *io.SectionReader, dir *os.File) (*Tree, error) {
	return t.with(ctx, outline, dir)
}

// folderFile is content that lies in a folder. It is opened for each use, since there may be very many.
type folderFile struct {
	dir  *os.File
	name string
}

// outlined returns the content of a header that an outline has only the size of, or nil. dir may be nil.
func outlined(header *tar.Header, dir *os.File) *io.SectionReader {
	size, err := strconv.ParseInt(header.PAXRecords[layertar.OutlineSize], 10, 64)
	if dir == nil || err != nil {
		return nil
	}
	return io.NewSectionReader(folderFile{dir, header.Name}, 0, size)
}

func (f folderFile) open() (*os.File, error) {
	fd, err := unix.Openat2(int(f.dir.Fd()), f.name, &unix.OpenHow{
		Flags: unix.O_RDONLY | unix.O_NONBLOCK | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS,
	})
	if err != nil {
		return nil, &fs.PathError{Op: "read", Path: "/" + f.name, Err: err}
	}
	// With this flag, package os would try to poll each of them.
	_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0)
	return os.NewFile(uintptr(fd), f.name), nil
}

func (f folderFile) ReadAt(p []byte, at int64) (int, error) {
	file, err := f.open()
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return file.ReadAt(p, at)
}

// folderFiles are those that one UnpackOver copies directly, by their names in its tar. It implements layertar.Sources.
type folderFiles struct {
	link bool

	mu    sync.Mutex
	files map[string]folderFile
}

// take reports whether content lies in a folder, and need not go through the tar. f may be nil.
func (f *folderFiles) take(name string, content *io.SectionReader) bool {
	outer, _, _ := content.Outer()
	file, inFolder := outer.(folderFile)
	if f == nil || !inFolder {
		return false
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	f.files[name] = file
	return true
}

func (f *folderFiles) Open(name string) (content *os.File, link bool, err error) {
	f.mu.Lock()
	file, found := f.files[name]
	delete(f.files, name)
	f.mu.Unlock()

	if !found {
		return nil, false, nil
	}
	content, err = file.open()
	return content, f.link, err
}
