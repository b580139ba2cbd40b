package ociremote

import (
	"context"
	"errors"
	"io"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// largeObject is the size from which an object gets a lookup tag, so that other pushes
// can find it. A smaller one is cheaper to send again than to look up.
const largeObject = 64 << 10

func (r *remote) Put(ctx context.Context, blob wire.Blob, content *io.SectionReader) error {
	if blob.Kind == wire.Object {
		return r.putStream(ctx, part{blob: blob, plainSize: content.Size()}, func(w io.Writer) error {
			header := delta.Header{Target: blob.Key, Size: content.Size()}
			return delta.Encode(ctx, w, header, content, nil, delta.Options{})
		})
	}

	document, err := io.ReadAll(content)
	if err != nil {
		return err
	}
	stored, err := r.repository.PutBlob(ctx, document)
	if err != nil {
		return err
	}
	record := part{blob: blob, plainSize: content.Size(), stored: stored}
	r.catalog.sent(record)

	if blob.Kind == wire.Layer {
		r.catalog.setLayer(blob.Key, document)
		return nil
	}
	return r.putEnvironment(ctx, record, document)
}

// AttachDelta is best called before the Put of its target, whose manifest then lists both.
func (r *remote) AttachDelta(ctx context.Context, target store.Digest, size int64, base wire.Base,
	write func(io.Writer) error,
) error {
	return r.putStream(ctx, part{blob: objectBlob(target), base: base, plainSize: size}, write)
}

// putStream stores an object, or a delta to one.
func (r *remote) putStream(ctx context.Context, p part, write func(io.Writer) error) (err error) {
	isLarge := p.plainSize >= largeObject
	if isLarge {
		p.stored, err = r.repository.PutStream(ctx, write)
	} else {
		p.stored, err = r.repository.PutSmall(ctx, write)
	}
	if err != nil {
		return err
	}

	parts := r.catalog.sent(p)
	if !isLarge || parts == nil {
		return nil
	}
	return r.writeLookup(ctx, p.blob, parts)
}

// putEnvironment stores the manifest that lists an environment's parts. A push writes
// the metadata last, so by now it has sent or asked about every one of them.
func (r *remote) putEnvironment(ctx context.Context, metadata part, document []byte) error {
	id := store.EnvID(metadata.blob.Key)
	env, err := wire.ParseEnvironment(id, document)
	if err != nil {
		return err
	}

	// An environment from the original may lack its manifest object and its policy layer.
	parts := slices.Concat([]part{metadata}, r.catalog.partsOf(objectBlob(env.Metadata.ManifestHash)))
	for _, key := range env.Layers() {
		layerParts, err := r.partsOfLayer(ctx, key)
		if errors.Is(err, store.ErrNotFound) && !slices.Contains(env.Metadata.TreeLayers(), key) {
			continue
		}
		if err != nil {
			return err
		}

		for _, p := range layerParts {
			if !slices.Contains(parts, p) {
				parts = append(parts, p)
			}
		}
	}

	r.catalog.setEnvironment(id, parts)

	// A manifest that loses its tag keeps its blobs alive, and no listing shows it to a prune.
	current, _, err := r.readArtifact(ctx, lookupTag(metadata.blob))
	if err == nil && slices.Equal(current.parts, parts) {
		return nil
	}
	return r.writeLookup(ctx, metadata.blob, parts)
}

// partsOfLayer returns the parts of a layer's document and of its objects.
func (r *remote) partsOfLayer(ctx context.Context, key store.LayerKey) ([]part, error) {
	parts, err := r.find(ctx, wire.Blob{Kind: wire.Layer, Key: store.Digest(key)})
	if err != nil {
		return nil, err
	}
	document, err := r.layerDocument(ctx, parts[0])
	if err != nil {
		return nil, err
	}
	layer, err := store.ParseLayer(key, document)
	if err != nil {
		return nil, err
	}

	for _, object := range layer.Objects() {
		objectParts, err := r.find(ctx, objectBlob(object))
		if err != nil {
			return nil, err
		}
		parts = slices.Concat(parts, objectParts)
	}
	return parts, nil
}

func (r *remote) layerDocument(ctx context.Context, layer part) ([]byte, error) {
	if document := r.catalog.layer(layer.blob.Key); document != nil {
		return document, nil
	}

	download, err := r.repository.Download(ctx, layer.stored, 0)
	if err != nil {
		return nil, err
	}
	defer download.Body.Close()
	return io.ReadAll(io.LimitReader(download.Body, store.MaxRecordSize))
}
