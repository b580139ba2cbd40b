// Package dirremote is a remote in a directory, such as a USB disk or a NAS, with
// the layout of the original's server. Every file appears by an atomic rename,
// and the shared ones, the registry and the delta indexes, change under a lock.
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
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/gofrs/flock"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Dialer returns the way to the remote at an absolute path. The first push creates it.
func Dialer(root string) transfer.Dialer {
	return func(_ context.Context, link *transfer.Link) (transfer.Remote, error) {
		r := &remote{root: filepath.Clean(root), link: link}
		// With the parent gone too, a disk is probably not mounted, and a push would fill the mount point.
		info, err := os.Stat(r.root)
		if errors.Is(err, fs.ErrNotExist) {
			info, err = os.Stat(filepath.Dir(r.root))
		}
		if err != nil || !info.IsDir() {
			return nil, store.Errorf(store.ErrNotFound, "%s is not a directory that can be reached; check the path, and that its disk is mounted", r.root)
		}
		r.prepare = sync.OnceValue(r.create)
		return r, nil
	}
}

type remote struct {
	root    string
	link    *transfer.Link
	prepare func() error
	// New files are readable by all, for web servers, and writable by whoever may write the root.
	dirMode fs.FileMode
}

func (r *remote) Name() string { return r.root }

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

func (r *remote) Stat(_ context.Context, blob wire.Blob) (int64, error) {
	file, info, err := r.open(blob.Path())
	if err != nil {
		return 0, err
	}
	defer file.Close()
	if info.Size() == 0 && blob.Key != store.Sum(nil) {
		return 0, store.Errorf(store.ErrNotFound, "%s is empty", file.Name())
	}
	return info.Size(), nil
}

func (r *remote) Get(_ context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	return r.download(blob.Path(), offset)
}

func (r *remote) GetDelta(_ context.Context, target store.Digest, base wire.Base, offset int64, _ string) (*transfer.Download, error) {
	return r.download(wire.DeltaPath(target, base), offset)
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

func (r *remote) Put(_ context.Context, blob wire.Blob, content *io.SectionReader) error {
	_, err := r.write(blob.Path(), func(w io.Writer) error {
		_, err := io.CopyBuffer(w, content, make([]byte, min(content.Size()+1, 256<<10)))
		return err
	})
	return err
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

func (r *remote) Tags(context.Context) (wire.Registry, error) {
	data, err := r.read(wire.RegistryFile, wire.MaxRegistrySize)
	if errors.Is(err, store.ErrNotFound) {
		return wire.Registry{}, nil
	}
	if err != nil {
		return wire.Registry{}, err
	}
	registry, err := wire.ParseRegistry(data)
	if err != nil {
		return registry, fmt.Errorf("%s: %w; mend it, or restore it from a backup", r.path(wire.RegistryFile), err)
	}
	return registry, nil
}

func (r *remote) changeTags(ctx context.Context, change func(*wire.Registry)) error {
	return r.rewrite(ctx, wire.RegistryFile, func() ([]byte, error) {
		registry, err := r.Tags(ctx)
		change(&registry)
		return registry.Encode(), err
	})
}

func (r *remote) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	return r.changeTags(ctx, func(registry *wire.Registry) { registry.Set(ref, entry) })
}

func (r *remote) RemoveTag(ctx context.Context, ref wire.Ref) error {
	return r.changeTags(ctx, func(registry *wire.Registry) { registry.Delete(ref) })
}

func (r *remote) DeltaIndex(_ context.Context, target store.Digest) (wire.DeltaIndex, error) {
	data, err := r.read(wire.DeltaIndexPath(target), store.MaxRecordSize)
	if err != nil {
		return wire.DeltaIndex{}, err
	}
	return wire.ParseDeltaIndex(data)
}

func (r *remote) OpenObject(digest store.Digest) (*os.File, error) {
	file, _, err := r.open(wire.Blob{Kind: wire.Object, Key: digest}.Path())
	return file, err
}

func (r *remote) PutDelta(ctx context.Context, target store.Digest, size int64, base wire.Base, write func(io.Writer) error) error {
	streamSize, err := r.write(wire.DeltaPath(target, base), write)
	if err != nil {
		return err
	}
	return r.rewrite(ctx, wire.DeltaIndexPath(target), func() ([]byte, error) {
		index, _ := r.DeltaIndex(ctx, target) // A missing or damaged index starts afresh.
		others := slices.DeleteFunc(index.Streams, func(s wire.DeltaStream) bool { return s.Base == base })
		return json.Marshal(wire.DeltaIndex{Size: size, Streams: append(others, wire.DeltaStream{Base: base, Size: streamSize})})
	})
}

func (r *remote) CheckRoom(bytes int64) error {
	if err := r.prepare(); err != nil {
		return err
	}
	// Some network mounts report no room at all; a real lack then shows when writing.
	if free, err := durable.FreeBytes(r.root); err == nil && free > 0 && free < bytes {
		return store.Errorf(syscall.ENOSPC, "the push needs %s, and %s has %s free; make room there",
			humanize.Bytes(uint64(bytes)), r.root, humanize.Bytes(uint64(free)))
	}
	return nil
}
