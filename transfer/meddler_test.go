package transfer_test

import (
	"bytes"
	"context"
	"io"
	"os"
	"testing"
	"testing/iotest"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/wire"
)

// meddler stands between a client and a real directory. It hides every ability beyond protocol v1.
type meddler struct {
	transfer.Remote
	// onWrite, which may be nil, can refuse a blob or a tag.
	onWrite func(what string) error
	// onRead, which may be nil, can replace the body of a download.
	onRead func(blob wire.Blob, body io.Reader) io.Reader
}

func (m meddler) before(dial transfer.Dialer) transfer.Dialer {
	return func(ctx context.Context, link *transfer.Link) (transfer.Remote, error) {
		remote, err := dial(ctx, link)
		return meddler{remote, m.onWrite, m.onRead}, err
	}
}

func (m meddler) allow(what string) error {
	if m.onWrite == nil {
		return nil
	}
	return m.onWrite(what)
}

func (m meddler) Put(ctx context.Context, blob wire.Blob, content *io.SectionReader) error {
	if err := m.allow(blob.Path()); err != nil {
		return err
	}
	return m.Remote.Put(ctx, blob, content)
}

func (m meddler) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	if err := m.allow(ref.String()); err != nil {
		return err
	}
	return m.Remote.SetTag(ctx, ref, entry)
}

func (m meddler) Get(ctx context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	download, err := m.Remote.Get(ctx, blob, offset)
	if err == nil && m.onRead != nil {
		download.Body = struct {
			io.Reader
			io.Closer
		}{m.onRead(blob, download.Body), download.Body}
	}
	return download, err
}

// cutAfter returns an onRead that ends each download with err after so many bytes.
func cutAfter(size int64, err error) func(wire.Blob, io.Reader) io.Reader {
	return func(_ wire.Blob, body io.Reader) io.Reader {
		first, _ := io.ReadAll(io.LimitReader(body, size))
		if int64(len(first)) < size {
			return bytes.NewReader(first)
		}
		return io.MultiReader(bytes.NewReader(first), iotest.ErrReader(err))
	}
}

// plainDirectory returns a new remote that holds only plain blobs, and its folder.
func plainDirectory(t *testing.T) (dial transfer.Dialer, root string) {
	root = rig.TempDir(t)
	return meddler{}.before(dirremote.Dialer(root)), root
}

func environmentsOf(t *testing.T, user *remotetest.User) []store.Metadata {
	listing, err := user.Store.List()
	rig.Check(t, err)
	return listing.Environments
}

func requireSoundStore(t *testing.T, user *remotetest.User) {
	t.Helper()
	report, err := user.Store.Verify(t.Context(), nil)
	rig.Check(t, err)
	if len(report.Problems) > 0 {
		t.Fatal(report.Problems[0].Finding())
	}
}

func flipABit(t *testing.T, path string) {
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	data[len(data)/2] ^= 1
	rig.Check(t, os.WriteFile(path, data, 0))
}
