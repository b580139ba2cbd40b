// Package dirremote is a remote in a directory, such as a USB disk or a NAS, with the layout of the
// original's server. docs/reference/protocol.md describes the files. It keeps these invariants:
//
//   - Every file appears by an atomic rename, after it has been synced.
//   - The shared files (the registry, the history, metadata and the indexes of streams) change only under
//     the lock, and so does every deletion. lock.go has what makes that hold between machines.
//   - Files are read and replaced through package share, which knows how a network mount can mislead.
//   - A remote that disappears during a job is not made again, since its disk may have been unmounted.
package dirremote

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/internal/share"
	"karapace.org/karapace/transfer/wire"
)

// Dialer returns the way to the remote at an absolute path. The first push creates it.
func Dialer(root string) transfer.Dialer {
	return func(_ context.Context, link *transfer.Link) (transfer.Remote, error) {
		dialled, err := dial(root, link)
		if err != nil {
			return nil, err
		}
		return dialled, nil
	}
}

// Exists reports whether a remote has been made at root. The empty mount point of an absent disk is none.
// In doubt it says yes, so that the true error comes from whatever is tried next.
func Exists(root string) bool {
	for _, sign := range []string{wire.AnnouncementFile, wire.RegistryFile, "blobs"} {
		if _, err := os.Stat(filepath.Join(root, sign)); !errors.Is(err, fs.ErrNotExist) {
			return true
		}
	}
	return false
}

// Create makes an empty remote at an absolute path whose parent exists. One that is there stays as it is.
func Create(ctx context.Context, root string) error {
	dialled, err := dial(root, transfer.NewLink(ctx, transfer.Limits{}))
	if err != nil {
		return err
	}
	return dialled.prepare()
}

type remote struct {
	root   string
	folder share.Folder
	link   *transfer.Link
	// locksHeld is above zero while what is read may be the base of a change to a shared file.
	locksHeld atomic.Int32
	// existed says that the remote was there when it was dialled.
	existed bool

	// prepare comes before the first write, and sets dirMode.
	prepare func() error
	// New files are readable by all, for web servers, and writable by whoever may write the root.
	dirMode fs.FileMode
}

func dial(root string, link *transfer.Link) (*remote, error) {
	root = filepath.Clean(root)

	// With the parent gone too, a disk is probably not mounted, and a push would fill the mount point.
	info, err := os.Stat(root)
	if errors.Is(err, fs.ErrNotExist) {
		info, err = os.Stat(filepath.Dir(root))
	}
	if err != nil || !info.IsDir() {
		return nil, store.Errorf(store.ErrNotFound,
			"%s is not a directory that can be reached; check the path, and that its disk is mounted", root)
	}

	r := &remote{root: root, link: link, existed: Exists(root)}
	r.folder = share.Folder{Root: root, TempDir: r.path(tempDir)}
	r.prepare = sync.OnceValue(r.create)
	return r, nil
}

// Name is plain text even if the path is not, since records in JSON and TOML keep it.
func (r *remote) Name() string { return hostpath.Text(r.root) }

func (r *remote) Stat(_ context.Context, blob wire.Blob) (int64, error) {
	file, info, err := r.open(blob.Path())
	if err != nil {
		return 0, err
	}
	defer file.Close()

	// A disk that was pulled out can leave a file with its name and no content.
	if info.Size() == 0 && blob.Key != store.Sum(nil) {
		return 0, store.Errorf(store.ErrNotFound, "%s is empty", file.Name())
	}
	return info.Size(), nil
}

func (r *remote) Get(_ context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	if blob.Kind == wire.Metadata {
		return r.downloadJSON(blob.Path(), offset, store.MaxRecordSize)
	}
	return r.download(blob.Path(), offset)
}

func (r *remote) GetFile(_ context.Context, path string, offset int64, _ string) (*transfer.Download, error) {
	if path == wire.HistoryFile {
		return r.downloadJSON(path, offset, wire.MaxHistorySize)
	}
	return r.download(path, offset)
}

func (r *remote) Put(ctx context.Context, blob wire.Blob, content *io.SectionReader) error {
	produce := func(w io.Writer) error {
		_, err := io.CopyBuffer(w, content, make([]byte, min(content.Size()+1, 256<<10)))
		return err
	}

	if ctx.Value(heldLock{r}) != nil {
		return r.writeThrough(r.lockIn(ctx).Dir(), blob.Path(), produce)
	}
	return r.write(blob.Path(), produce)
}

func (r *remote) CheckRoom(bytes int64) error {
	if err := r.prepare(); err != nil {
		return err
	}

	// Some network mounts report no room at all; a real lack then shows when writing.
	free, err := durable.FreeBytes(r.root)
	if err == nil && free > 0 && free < bytes {
		return store.Errorf(syscall.ENOSPC,
			"the push needs %s, and %s has %s free; make room there, perhaps with `karapacectl remote prune`",
			humanize.Bytes(uint64(bytes)), r.root, humanize.Bytes(uint64(free)))
	}
	return nil
}
