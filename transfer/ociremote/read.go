package ociremote

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// find returns a blob's own part, and then the deltas to it.
func (r *remote) find(ctx context.Context, blob wire.Blob) ([]part, error) {
	// A layer has no lookup tag. It is known from the manifest of its environment.
	if r.catalog.partsOf(blob) == nil && blob.Kind != wire.Layer {
		_, _, err := r.readArtifact(ctx, lookupTag(blob))

		// A copy made with another tool has only the tags that were copied.
		if tag := r.catalog.tagOf(store.EnvID(blob.Key)); errors.Is(err, store.ErrNotFound) && tag != "" {
			_, _, err = r.readArtifact(ctx, tag)
		}
		if err != nil {
			return nil, err
		}
	}

	parts := r.catalog.partsOf(blob)
	if parts == nil {
		return nil, store.Errorf(store.ErrNotFound, "%s has no %s", r.Name(), blob.Path())
	}
	return parts, nil
}

func objectBlob(key store.Digest) wire.Blob { return wire.Blob{Kind: wire.Object, Key: key} }

func (r *remote) Stat(ctx context.Context, blob wire.Blob) (int64, error) {
	parts, err := r.find(ctx, blob)
	if err != nil {
		return 0, err
	}
	return parts[0].plainSize, nil
}

func (r *remote) Get(ctx context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	parts, err := r.find(ctx, blob)
	if err != nil {
		return nil, err
	}
	if blob.Kind != wire.Object {
		return r.repository.Download(ctx, parts[0].stored, offset)
	}

	// An object is stored compressed, so this cannot skip. Pulls go through GetDelta, which can.
	stream, err := r.repository.Download(ctx, parts[0].stored, 0)
	if err != nil {
		return nil, err
	}

	reader, writer := io.Pipe()
	panics.Go(func() {
		defer stream.Body.Close()
		_ = writer.CloseWithError(panics.Catch(func() error { return decompress(ctx, writer, stream.Body, parts[0]) }))
	})
	return &transfer.Download{Body: reader, Size: parts[0].plainSize}, nil
}

func decompress(ctx context.Context, w io.Writer, stream io.Reader, object part) error {
	header, err := delta.ReadHeader(stream)
	// A few bytes of stream can promise any amount, so it is held to the size that room was found for.
	if err == nil && header.Size != object.plainSize {
		err = delta.ErrMalformed
	}
	if err == nil {
		err = delta.Decode(ctx, w, stream, header, nil, nil)
	}

	if errors.Is(err, delta.ErrMalformed) || errors.Is(err, io.ErrUnexpectedEOF) {
		return store.Errorf(store.ErrIntegrity, "object %s: %v", object.blob.Key, err)
	}
	return err
}

func (r *remote) DeltaIndex(ctx context.Context, target store.Digest) (wire.DeltaIndex, error) {
	parts, err := r.find(ctx, objectBlob(target))
	if err != nil {
		return wire.DeltaIndex{}, err
	}

	index := wire.DeltaIndex{Size: parts[0].plainSize}
	for _, p := range parts {
		index.Streams = append(index.Streams, wire.DeltaStream{Base: p.base, Size: p.stored.Size})
	}
	return index, nil
}

func (r *remote) GetDelta(ctx context.Context, target store.Digest, base wire.Base, offset int64, version string,
) (*transfer.Download, error) {
	parts, err := r.find(ctx, objectBlob(target))
	if err != nil {
		return nil, err
	}

	for _, p := range parts {
		if p.base != base {
			continue
		}
		if version != "" && version != p.stored.Digest.Hex {
			offset = 0
		}
		return r.repository.Download(ctx, p.stored, offset)
	}
	return nil, store.Errorf(store.ErrNotFound, "%s has no %s", r.Name(), wire.DeltaPath(target, base))
}
