package dirremote

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func (r *remote) GetDelta(
	_ context.Context, target store.Digest, base wire.Base, offset int64, _ string,
) (*transfer.Download, error) {
	return r.download(wire.DeltaPath(target, base), offset)
}

func (r *remote) DeltaIndex(_ context.Context, target store.Digest) (wire.DeltaIndex, error) {
	data, err := r.readJSON(wire.DeltaIndexPath(target), store.MaxRecordSize)
	if err != nil {
		return wire.DeltaIndex{}, err
	}
	return wire.ParseDeltaIndex(data)
}

func (r *remote) OpenObject(digest store.Digest) (*os.File, error) {
	file, _, err := r.open(wire.Blob{Kind: wire.Object, Key: digest}.Path())
	return file, err
}

// PutDelta stores a stream in one file, where release 0.1.0 finds it.
func (r *remote) PutDelta(
	ctx context.Context, target store.Digest, size int64, base wire.Base, write func(io.Writer) error,
) error {
	if err := r.prepare(); err != nil {
		return err
	}

	staged, err := r.stage(write)
	if err != nil {
		return err
	}
	defer os.Remove(staged)

	info, err := os.Stat(staged)
	if err != nil {
		return err
	}
	return r.addStream(ctx, target, size, wire.DeltaStream{Base: base, Size: info.Size()}, []string{staged})
}

// PutStream stores a stream in parts that are named by its hash.
func (r *remote) PutStream(
	ctx context.Context, target store.Digest, size int64, base wire.Base, write func(io.Writer) error,
) error {
	if err := r.prepare(); err != nil {
		return err
	}

	partSize, err := r.PartSize(ctx)
	if err != nil {
		return err
	}

	parts := newPartWriter(r, partSize)
	defer parts.discard()

	if err := write(r.link.Writer(parts)); err != nil {
		return r.explain(err)
	}
	stream, err := parts.finish(base)
	if err != nil {
		return r.explain(err)
	}
	return r.addStream(ctx, target, size, stream, parts.staged)
}

// addStream moves a stream's staged files into place and lists it, in one step as far as others can see.
func (r *remote) addStream(
	ctx context.Context, target store.Digest, size int64, stream wire.DeltaStream, staged []string,
) error {
	moved := 0

	return r.WithLock(ctx, func(ctx context.Context) error {
		index, err := r.DeltaIndex(ctx, target)
		startsAfresh := errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrIntegrity)
		if err != nil && !startsAfresh {
			return err
		}

		// The object's only copy has been checked, and must not give way to a stream that has not.
		standsAlone := stream.Base == wire.Base{}
		if !standsAlone && stream.Base == wire.Base(index.Source) {
			return nil
		}

		for ; moved < len(staged); moved++ {
			relative, _ := stream.Part(target, int64(moved))
			if err := r.moveIntoPlace(staged[moved], relative); err != nil {
				return err
			}
		}

		index.Size = size
		list(&index, stream)
		if err := r.writeIndex(ctx, target, index); err != nil {
			return err
		}

		// If the index was damaged, a file that it no longer lists may be the only copy.
		if startsAfresh && !standsAlone {
			return nil
		}
		return r.removeUnlisted(ctx, target, index)
	})
}

// list puts a stream into an index, in place of any from the same base, whatever its format.
func list(index *wire.DeltaIndex, stream wire.DeltaStream) {
	if standsAlone := (stream.Base == wire.Base{}); standsAlone {
		index.Source = store.Digest{}
	}

	sameBase := func(other wire.DeltaStream) bool { return other.Base == stream.Base }
	index.Streams = slices.DeleteFunc(index.Streams, sameBase)
	index.Streams2 = slices.DeleteFunc(index.Streams2, sameBase)

	if stream.File.IsZero() {
		index.Streams = append(index.Streams, stream)
	} else {
		index.Streams2 = append(index.Streams2, stream)
	}
}

// EditIndex changes an index that is there and sound, and then deletes the files that it does not list.
func (r *remote) EditIndex(ctx context.Context, target store.Digest, edit func(*wire.DeltaIndex)) error {
	return r.WithLock(ctx, func(ctx context.Context) error {
		index, err := r.DeltaIndex(ctx, target)
		if err != nil {
			return err
		}

		edit(&index)
		if err := r.writeIndex(ctx, target, index); err != nil {
			return err
		}
		return r.removeUnlisted(ctx, target, index)
	})
}

func (r *remote) writeIndex(ctx context.Context, target store.Digest, index wire.DeltaIndex) error {
	if index.Streams == nil {
		index.Streams = []wire.DeltaStream{}
	}

	data, err := json.Marshal(index)
	if err != nil {
		return err
	}
	return r.replaceLocked(ctx, wire.DeltaIndexPath(target), data)
}

func (r *remote) removeUnlisted(ctx context.Context, target store.Digest, index wire.DeltaIndex) error {
	listed := map[string]bool{wire.DeltaIndexPath(target): true}
	for _, stream := range index.All() {
		for n := range stream.Parts() {
			relative, _ := stream.Part(target, n)
			listed[relative] = true
		}
	}

	entries, err := os.ReadDir(r.path(streamsDir(target)))
	if err != nil {
		return r.explain(err)
	}

	for _, entry := range entries {
		// Names with a dot in front are a share's own, for files that somebody still has open.
		relative := streamsDir(target) + "/" + entry.Name()
		if !listed[relative] && entry.Name()[0] != '.' {
			if err := r.removeLocked(ctx, relative); err != nil {
				return err
			}
		}
	}
	return nil
}

func streamsDir(target store.Digest) string { return path.Dir(wire.DeltaIndexPath(target)) }
