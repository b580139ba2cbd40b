package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func (c *Client) stat(ctx context.Context, blob wire.Blob) (int64, error) {
	return retrying(ctx, transferTries, func() (int64, error) { return c.remote.Stat(ctx, blob) })
}

func (c *Client) has(ctx context.Context, blob wire.Blob) (bool, error) {
	_, err := c.stat(ctx, blob)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (c *Client) openBlob(ctx context.Context, blob wire.Blob, offset int64) *resuming {
	return resumeFixed(ctx, offset, func(offset int64) (*Download, error) { return c.remote.Get(ctx, blob, offset) })
}

// record fetches a layer, a manifest or metadata.
func (c *Client) record(ctx context.Context, blob wire.Blob) ([]byte, error) {
	body := c.openBlob(ctx, blob, 0)
	defer body.Close()
	data, err := io.ReadAll(io.LimitReader(body, store.MaxRecordSize+1))
	if len(data) > store.MaxRecordSize {
		return nil, store.Errorf(store.ErrIntegrity, "%s on %s is over the limit of %d MiB", blob.Path(), c.Name(), store.MaxRecordSize>>20)
	}
	return data, err
}

func (c *Client) environment(ctx context.Context, id store.EnvID) (wire.Environment, error) {
	data, err := c.record(ctx, wire.Blob{Kind: wire.Metadata, Key: store.Digest(id)})
	if err != nil {
		return wire.Environment{}, err
	}
	env, err := wire.ParseEnvironment(id, data)
	return env, c.blame(err)
}

// layerFile is a layer with the bytes that its key covers.
type layerFile struct {
	store.Layer
	key  store.LayerKey
	data []byte
}

func (c *Client) layer(ctx context.Context, key store.LayerKey) (layerFile, error) {
	data, err := c.record(ctx, wire.Blob{Kind: wire.Layer, Key: store.Digest(key)})
	if err != nil {
		return layerFile{}, err
	}
	layer, err := store.ParseLayer(key, data)
	return layerFile{layer, key, data}, c.blame(err)
}

// blame turns a fault in what the remote sent into advice.
func (c *Client) blame(err error) error {
	if errors.Is(err, store.ErrIntegrity) || errors.Is(err, store.ErrNotFound) {
		return fmt.Errorf("%w; %s is damaged or incomplete, so ask for `karapacectl push --force` from a good copy", err, c.Name())
	}
	return err
}

func objectBlob(digest store.Digest) wire.Blob { return wire.Blob{Kind: wire.Object, Key: digest} }

// objectsOf lists an environment's objects once each, its manifest first.
func objectsOf(env store.Metadata, layers []layerFile) []store.Digest {
	objects, seen := []store.Digest{env.ManifestHash}, map[store.Digest]bool{env.ManifestHash: true}
	for _, layer := range layers {
		for _, digest := range layer.Objects() {
			if !seen[digest] {
				seen[digest], objects = true, append(objects, digest)
			}
		}
	}
	return slices.Clip(objects)
}
