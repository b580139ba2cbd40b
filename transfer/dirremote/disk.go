package dirremote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func (r *remote) path(relative string) string { return filepath.Join(r.root, relative) }

func (r *remote) create() error {
	if err := durable.MkdirAll(r.root, 0o777); err != nil {
		return r.explain(err)
	}
	info, err := os.Stat(r.root)
	if err != nil {
		return err
	}
	r.dirMode = info.Mode()&(fs.ModePerm|fs.ModeSetgid) | 0o755
	if err := r.mkdir(tempDir); err != nil {
		return err
	}
	r.sweep()
	if _, err := os.Stat(r.path(wire.AnnouncementFile)); err == nil {
		return nil
	}
	announcement, _ := json.Marshal(wire.Announcement{Protocol: 1, Extensions: []wire.Extension{wire.DeltaFiles}})
	return r.explain(durable.WriteFile(r.path(tempDir), r.path(wire.AnnouncementFile), announcement, r.fileMode()))
}

const tempDir = ".tmp"

// sweep removes what pushes that were killed a day ago or more have left.
func (r *remote) sweep() {
	entries, _ := os.ReadDir(r.path(tempDir))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > 24*time.Hour {
			_ = os.Remove(r.path(tempDir + "/" + entry.Name()))
		}
	}
}

func (r *remote) fileMode() fs.FileMode { return r.dirMode & 0o666 }

func (r *remote) mkdir(relative string) error {
	dir := r.root
	for part := range strings.SplitSeq(relative, "/") {
		dir = filepath.Join(dir, part)
		if _, err := os.Stat(dir); err == nil {
			continue
		}
		if err := durable.MkdirAll(dir, r.dirMode); err != nil {
			return r.explain(err)
		}
		_ = os.Chmod(dir, r.dirMode) // Past the umask, where the disk has modes.
	}
	return nil
}

func (r *remote) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS):
		return store.Errorf(transfer.ErrUnauthorized, "%w; check the permissions of %s, and how its disk is mounted", err, r.root)
	case errors.Is(err, syscall.EFBIG):
		return fmt.Errorf("%w; FAT holds no file over 4 GiB, so use a disk with exFAT or ext4", err)
	}
	return err
}

func (r *remote) open(relative string) (*os.File, fs.FileInfo, error) {
	file, err := os.Open(r.path(relative))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, store.Errorf(store.ErrNotFound, "%s is missing", r.path(relative))
	}
	if err != nil {
		return nil, nil, r.explain(err)
	}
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
	body := struct {
		io.Reader
		io.Closer
	}{r.link.Reader(io.NewSectionReader(file, offset, max(info.Size()-offset, 0))), file}
	return &transfer.Download{Body: body, Offset: offset, Size: info.Size(), Version: fmt.Sprint(info.ModTime().UnixNano(), "-", info.Size())}, nil
}

func (r *remote) read(relative string, limit int64) ([]byte, error) {
	download, err := r.download(relative, 0)
	if err != nil {
		return nil, err
	}
	defer download.Body.Close()
	return io.ReadAll(io.LimitReader(download.Body, limit+1))
}

// write stores what produce writes, and returns its size.
func (r *remote) write(relative string, produce func(io.Writer) error) (int64, error) {
	if err := r.prepare(); err != nil {
		return 0, err
	}
	if err := r.mkdir(filepath.Dir(relative)); err != nil {
		return 0, err
	}
	file, err := durable.Create(r.path(tempDir), r.fileMode())
	if err != nil {
		return 0, r.explain(err)
	}
	defer file.Discard()
	if err := produce(r.link.Writer(file)); err != nil {
		return 0, r.explain(err)
	}
	info, err := os.Stat(file.Name())
	if err != nil {
		return 0, err
	}
	return info.Size(), r.explain(file.Commit(r.path(relative)))
}

// rewrite replaces a shared file with what change returns, under the directory's lock.
func (r *remote) rewrite(ctx context.Context, relative string, change func() ([]byte, error)) error {
	if err := r.prepare(); err != nil {
		return err
	}
	lock := flock.New(r.path(".lock"), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(r.fileMode()))
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return r.explain(err)
	}
	defer lock.Close()
	_ = os.Chmod(lock.Path(), r.fileMode()) // So that a teammate can lock it too.
	data, err := change()
	if err != nil {
		return err
	}
	_, err = r.write(relative, func(w io.Writer) error { _, err := w.Write(data); return err })
	return err
}
