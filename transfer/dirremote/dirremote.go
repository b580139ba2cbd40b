// Package dirremote is a remote in a directory, such as a USB disk or a NAS, with
// the layout of the original's server. Every file appears by an atomic rename,
// and the shared ones, the registry and the delta indexes, change under a lock.
package dirremote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/internal/hostpath"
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

// Name is plain text even if the path is not, since records in JSON and TOML keep it.
func (r *remote) Name() string { return hostpath.Text(r.root) }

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

func (r *remote) Put(_ context.Context, blob wire.Blob, content *io.SectionReader) error {
	_, err := r.write(blob.Path(), func(w io.Writer) error {
		_, err := io.CopyBuffer(w, content, make([]byte, min(content.Size()+1, 256<<10)))
		return err
	})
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
