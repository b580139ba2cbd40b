package dirremote

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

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

// explainRead is explain for a file that may be absent.
func (r *remote) explainRead(relative string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return store.Errorf(store.ErrNotFound, "%s is missing", r.path(relative))
	}
	return r.explain(err)
}

func (r *remote) open(relative string) (*os.File, fs.FileInfo, error) {
	file, info, err := r.folder.Open(relative)
	return file, info, r.explainRead(relative, err)
}

func (r *remote) has(relative string) bool {
	file, _, err := r.folder.Open(relative)
	if err == nil {
		_ = file.Close()
	}
	return !errors.Is(err, fs.ErrNotExist)
}

// download is for a file whose content never changes, or whose reader checks it.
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

// readJSON is for a file that is replaced by others of different content. It returns up to one byte past limit.
func (r *remote) readJSON(relative string, limit int64) ([]byte, error) {
	read := r.folder.ReadJSON
	if r.locksHeld.Load() > 0 {
		read = r.folder.ReadLatestJSON
	}

	data, err := read(relative, limit)
	if err != nil {
		return nil, r.explainRead(relative, err)
	}

	// The link counts the bytes, and holds them to its rate.
	_, err = io.Copy(io.Discard, r.link.Reader(bytes.NewReader(data)))
	return data, err
}

// downloadJSON is readJSON in the form of a download.
func (r *remote) downloadJSON(relative string, offset, limit int64) (*transfer.Download, error) {
	data, err := r.readJSON(relative, limit)
	if err != nil {
		return nil, err
	}

	size := int64(len(data))
	body := io.NopCloser(bytes.NewReader(data[min(offset, size):]))
	return &transfer.Download{Body: body, Offset: offset, Size: size, Version: store.Sum(data).String()}, nil
}

// startFile makes a temporary file in dir. It is written for other machines, and so kept out of this one's cache.
func (r *remote) startFile(dir string) (*durable.File, error) {
	file, err := durable.Create(dir, r.fileMode())
	if err != nil {
		return nil, r.explain(err)
	}

	file.BypassCache()
	return file, nil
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
	file, err := r.startFile(dir)
	if err != nil {
		return err
	}
	defer file.Discard()

	if err := produce(r.link.Writer(file)); err != nil {
		return r.explain(err)
	}
	return r.place(relative, func() error { return file.Commit(r.path(relative)) })
}

// stage leaves what produce writes in a synced temporary file, and returns its path.
func (r *remote) stage(produce func(io.Writer) error) (string, error) {
	file, err := r.startFile(r.path(tempDir))
	if err != nil {
		return "", err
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
	rename := func() error { return os.Rename(staged, r.path(relative)) }

	err := r.place(relative, rename)
	if errors.Is(err, fs.ErrNotExist) && r.remake(filepath.Dir(relative)) == nil {
		err = r.place(relative, rename)
	}
	if err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(r.path(relative)))
}

// place makes a file's folder, and calls rename to put the file there.
func (r *remote) place(relative string, rename func() error) error {
	if err := r.mkdir(filepath.Dir(relative)); err != nil {
		return err
	}
	return r.explain(r.folder.Replace(relative, rename))
}

// writing returns a function that writes data.
func writing(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}
