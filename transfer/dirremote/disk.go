package dirremote

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer"
)

func (r *remote) path(relative string) string { return filepath.Join(r.root, relative) }

// explain adds the next step to a disk's error.
func (r *remote) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS):
		return store.Errorf(transfer.ErrUnauthorized,
			"%w; check the permissions of %s, and how its disk is mounted", err, r.root)
	case errors.Is(err, syscall.EFBIG):
		return fmt.Errorf("%w; FAT holds no file over 4 GiB, so run `karapacectl remote compact`, "+
			"which keeps files small, or use a disk with exFAT or ext4", err)
	}
	return err
}

func (r *remote) open(relative string) (*os.File, fs.FileInfo, error) {
	file, err := openShared(r.path(relative))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, store.Errorf(store.ErrNotFound, "%s is missing", r.path(relative))
	}
	if err != nil {
		return nil, nil, r.explain(err)
	}

	// On a share, the kernel may remember the size from before another machine
	// replaced the file, and would cut every read short at that size.
	var fresh unix.Statx_t
	_ = unix.Statx(int(file.Fd()), "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_SIZE, &fresh)

	info, err := file.Stat()
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return file, info, nil
}

func (r *remote) download(relative string, offset int64) (*transfer.Download, error) {
	file, info, err := r.open(relative)
	if err != nil {
		return nil, err
	}

	rest := io.NewSectionReader(file, offset, max(info.Size()-offset, 0))
	body := struct {
		io.Reader
		io.Closer
	}{r.link.Reader(rest), file}

	version := fmt.Sprint(info.ModTime().UnixNano(), "-", info.Size())
	return &transfer.Download{Body: body, Offset: offset, Size: info.Size(), Version: version}, nil
}

// read returns a small file, up to one byte past limit.
func (r *remote) read(relative string, limit int64) ([]byte, error) {
	download, err := r.download(relative, 0)
	if err != nil {
		return nil, err
	}
	defer download.Body.Close()

	return io.ReadAll(io.LimitReader(download.Body, limit+1))
}

// write stores a file that nobody else would write differently, and so needs no lock.
func (r *remote) write(relative string, produce func(io.Writer) error) error {
	if err := r.prepare(); err != nil {
		return err
	}
	return r.writeThrough(r.path(tempDir), relative, produce)
}

// writeThrough stores a file by way of a temporary one in dir. That comes first: if the
// disk has gone, it fails before any folder is made in the mount point.
func (r *remote) writeThrough(dir, relative string, produce func(io.Writer) error) error {
	file, err := durable.Create(dir, r.fileMode())
	if err != nil {
		return r.explain(err)
	}
	defer file.Discard()

	if err := produce(r.link.Writer(file)); err != nil {
		return r.explain(err)
	}
	if err := r.mkdir(filepath.Dir(relative)); err != nil {
		return err
	}
	return r.explain(file.Commit(r.path(relative)))
}

// stage leaves what produce writes in a synced temporary file, and returns its path.
func (r *remote) stage(produce func(io.Writer) error) (string, error) {
	file, err := durable.Create(r.path(tempDir), r.fileMode())
	if err != nil {
		return "", r.explain(err)
	}
	defer file.Discard()

	if err := produce(r.link.Writer(file)); err != nil {
		return "", r.explain(err)
	}
	return finishStaging(file)
}

func finishStaging(file *durable.File) (string, error) {
	staged := file.Name() + ".staged"
	return staged, file.Commit(staged)
}

func (r *remote) moveIntoPlace(staged, relative string) error {
	if err := r.mkdir(filepath.Dir(relative)); err != nil {
		return err
	}
	if err := os.Rename(staged, r.path(relative)); err != nil {
		return r.explain(err)
	}
	return durable.SyncDir(filepath.Dir(r.path(relative)))
}

// writing returns a function that writes data.
func writing(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// openShared tries again where another machine has just replaced the file, which a share reports as stale.
func openShared(path string) (*os.File, error) {
	file, err := os.Open(path)
	for try := 0; try < 6 && errors.Is(err, syscall.ESTALE); try++ {
		time.Sleep(20 * time.Millisecond << try)
		file, err = os.Open(path)
	}
	return file, err
}
