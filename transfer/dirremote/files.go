package dirremote

import (
	"context"
	"io"

	"karapace.org/karapace/transfer"
)

// Files keeps other things than environments in a directory remote, with the
// same modes, lock and durability. Its paths are relative, and already checked.
type Files struct{ remote *remote }

// OpenFiles reaches the remote at an absolute path.
func OpenFiles(_ context.Context, root string, link *transfer.Link) (Files, error) {
	dialled, err := dial(root, link)
	return Files{dialled}, err
}

// Open reads a file from an offset. A missing one is a store.ErrNotFound.
func (f Files) Open(path string, offset int64) (*transfer.Download, error) {
	return f.remote.download(path, offset)
}

// ReadJSON returns a file that Rewrite replaces, up to one byte past limit.
// Unlike Open, it gives one whole version also on a network mount, and within Rewrite the latest.
func (f Files) ReadJSON(path string, limit int64) ([]byte, error) {
	return f.remote.readJSON(path, limit)
}

// Write stores a file, all of it or nothing.
func (f Files) Write(path string, content io.Reader) error {
	return f.remote.write(path, func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
}

// Rewrite replaces a file with what change returns, while no other machine does.
func (f Files) Rewrite(ctx context.Context, path string, change func() ([]byte, error)) error {
	return f.remote.rewrite(ctx, path, change)
}
