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

// This file reads records from a remote: the small documents that are an environment's metadata, layers and manifest.

func objectBlob(digest store.Digest) wire.Blob { return wire.Blob{Kind: wire.Object, Key: digest} }
func layerBlob(key store.LayerKey) wire.Blob {
	return wire.Blob{Kind: wire.Layer, Key: store.Digest(key)}
}
func metadataBlob(id store.EnvID) wire.Blob {
	return wire.Blob{Kind: wire.Metadata, Key: store.Digest(id)}
}

func (c *Client) stat(ctx context.Context, blob wire.Blob) (int64, error) {
	return RetryPatiently(ctx, func() (int64, error) { return c.remote.Stat(ctx, blob) })
}

func (c *Client) openBlob(ctx context.Context, blob wire.Blob, offset int64) *resumingReader {
	return resumeFixed(ctx, offset, func(offset int64) (*Download, error) { return c.remote.Get(ctx, blob, offset) })
}

func (c *Client) readRecord(ctx context.Context, blob wire.Blob) ([]byte, error) {
	body := c.openBlob(ctx, blob, 0)
	defer body.Close()

	return c.readAll(body, blob.Path(), store.MaxRecordSize)
}

// readFile reads a small file of a remote with a directory's layout. Other remotes have no files.
func (c *Client) readFile(ctx context.Context, path string, limit int64) ([]byte, error) {
	files, ok := c.remote.(FileSource)
	if !ok {
		return nil, store.ErrNotFound
	}

	return RetryPatiently(ctx, func() ([]byte, error) {
		download, err := files.GetFile(ctx, path, 0, "")
		if err != nil {
			return nil, err
		}
		defer download.Body.Close()

		return c.readAll(download.Body, path, limit)
	})
}

func (c *Client) readAll(body io.Reader, path string, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(body, limit+1))
	if int64(len(data)) <= limit {
		return data, err
	}

	size := fmt.Sprint(limit>>20, " MiB")
	if limit < 1<<20 {
		size = fmt.Sprint(limit>>10, " KiB")
	}
	return nil, store.Errorf(store.ErrIntegrity, "%s on %s is over the limit of %s", path, c.Name(), size)
}

func (c *Client) readEnvironment(ctx context.Context, id store.EnvID) (wire.Environment, error) {
	data, err := c.readRecord(ctx, metadataBlob(id))
	if err != nil {
		return wire.Environment{}, err
	}

	env, err := wire.ParseEnvironment(id, data)
	return env, c.adviseRepair(err)
}

// layerFile is a layer with the bytes that its key covers.
type layerFile struct {
	key   store.LayerKey
	layer store.Layer
	data  []byte
}

func (c *Client) readLayer(ctx context.Context, key store.LayerKey) (layerFile, error) {
	data, err := c.readRecord(ctx, layerBlob(key))
	if err != nil {
		return layerFile{}, err
	}

	layer, err := store.ParseLayer(key, data)
	if err != nil {
		return layerFile{}, c.adviseRepair(err)
	}
	return layerFile{key: key, layer: layer, data: data}, nil
}

// gatherLayers reads each layer from the store, or else from the remote. The optional one is left out if it is absent.
func (c *Client) gatherLayers(
	ctx context.Context, session *store.Session, keys []store.LayerKey, optional store.LayerKey,
) ([]layerFile, error) {
	files := make([]layerFile, len(keys))

	err := forEach(ctx, parallelLookups, keys, func(ctx context.Context, i int, key store.LayerKey) error {
		layer, data, err := session.LayerFile(key)
		if err == nil {
			files[i] = layerFile{key: key, layer: layer, data: data}
			return nil
		}

		files[i], err = c.readLayer(ctx, key)
		switch {
		case !errors.Is(err, store.ErrNotFound):
			return err
		case key == optional:
			return nil
		default:
			return c.adviseRepair(err)
		}
	})

	return slices.DeleteFunc(files, func(file layerFile) bool { return file.data == nil }), err
}

// adviseRepair adds the next step to an error that means the remote is damaged.
func (c *Client) adviseRepair(err error) error {
	if errors.Is(err, store.ErrIntegrity) || errors.Is(err, store.ErrNotFound) {
		return fmt.Errorf("%w; %s is damaged or incomplete, so ask for `karapacectl push --force` from a good copy",
			err, c.Name())
	}
	return err
}

// objectsOf lists the objects that layers need, once each.
func objectsOf(layers []layerFile) []store.Digest {
	var objects []store.Digest
	seen := map[store.Digest]bool{}

	for _, file := range layers {
		for _, digest := range file.layer.Objects() {
			if !seen[digest] {
				seen[digest] = true
				objects = append(objects, digest)
			}
		}
	}
	return objects
}

// withManifest puts an environment's manifest in front of its other objects.
func withManifest(env store.Metadata, objects []store.Digest) []store.Digest {
	if slices.Contains(objects, env.ManifestHash) {
		return objects
	}
	return append([]store.Digest{env.ManifestHash}, objects...)
}

// tarsOf returns the tars of an environment's tree, lowest first.
func tarsOf(env store.Metadata, layers []layerFile) []store.Digest {
	var tars []store.Digest
	for _, key := range env.TreeLayers() {
		i := slices.IndexFunc(layers, func(file layerFile) bool { return file.key == key })
		if i >= 0 && !layers[i].layer.TarHash.IsZero() {
			tars = append(tars, layers[i].layer.TarHash)
		}
	}
	return tars
}
