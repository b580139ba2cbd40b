package cnab

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
)

// directory has the layout of the simple protocol, so any web server can serve it.
type directory struct {
	files dirremote.Files
	path  string
}

func (d directory) refs(context.Context) (Refs, Protocol, error) {
	data, err := d.files.ReadJSON(d.path+"/info/refs", maxAnswer)
	if errors.Is(err, store.ErrNotFound) {
		err = store.Errorf(store.ErrNotFound, "the directory has no such bundle (%v); check the name and the remote",
			err)
	}
	if err != nil {
		return Refs{}, "", err
	}
	refs, err := readJSON[Refs](bytes.NewReader(data), d.path+"/info/refs")
	return refs, "directory", err
}

func (d directory) blob(_ context.Context, digest string, offset int64) (*transfer.Download, bool, error) {
	download, err := d.files.Open(d.path+"/blobs/"+digest, offset)
	return download, false, err
}

// put writes the blobs first, so that info/refs never names one that is missing.
// It writes them even if they are listed, which mends a damaged copy.
func (d directory) put(ctx context.Context, m *Moved, content func() io.Reader) error {
	m.Protocol = "directory"
	withBundle := func() ([]byte, error) {
		refs, _, err := d.refs(ctx)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
		added, err := refs.Add(m.Bundle)
		m.Existed = !added
		if err != nil {
			return nil, err
		}
		return json.MarshalIndent(refs, "", "  ")
	}
	if _, err := withBundle(); err != nil {
		return err
	}
	if err := d.files.Write(d.path+"/blobs/"+m.DescriptorDigest(), bytes.NewReader(m.Descriptor)); err != nil {
		return err
	}
	if m.ArchiveDigest != "" {
		if err := d.files.Write(d.path+"/blobs/"+m.ArchiveDigest, content()); err != nil {
			return err
		}
	}
	return d.files.Rewrite(ctx, d.path+"/info/refs", withBundle)
}
