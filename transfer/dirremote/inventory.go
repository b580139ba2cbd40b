package dirremote

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Inventory passes over every file whose name is no key, so a prune never touches what is not ours.
func (r *remote) Inventory(ctx context.Context) ([]transfer.StoredBlob, error) {
	found := inventory{}

	for _, kind := range []wire.Kind{wire.Metadata, wire.Layer, wire.Object} {
		entries, err := r.list("blobs/" + string(kind))
		if err != nil {
			return nil, err
		}

		for _, entry := range entries {
			if key, ok := keyOf(entry); ok {
				err = errors.Join(err, found.add(wire.Blob{Kind: kind, Key: key}, entry))
			}
		}
		if err != nil {
			return nil, r.explain(err)
		}
	}

	targets, err := r.list("deltas")
	if err != nil {
		return nil, err
	}
	for _, target := range targets {
		key, ok := keyOf(target)
		if !ok || !target.IsDir() {
			continue
		}

		files, err := r.list(streamsDir(key))
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		for _, file := range files {
			if err := found.add(wire.Blob{Kind: wire.Object, Key: key}, file); err != nil {
				return nil, r.explain(err)
			}
		}
	}

	byPath := func(a, b transfer.StoredBlob) int { return cmp.Compare(a.Blob.Path(), b.Blob.Path()) }
	return slices.SortedFunc(maps.Values(found), byPath), nil
}

// list takes a folder that does not exist for an empty one.
func (r *remote) list(relative string) ([]fs.DirEntry, error) {
	entries, err := os.ReadDir(r.path(relative))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, r.explain(err)
}

func keyOf(entry fs.DirEntry) (store.Digest, bool) {
	key, err := store.ParseDigest(entry.Name())
	return key, err == nil && !key.IsZero()
}

type inventory map[wire.Blob]transfer.StoredBlob

// add counts a file towards a blob, unless the file has just gone.
func (i inventory) add(blob wire.Blob, entry fs.DirEntry) error {
	info, err := entry.Info()
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}

	stored := i[blob]
	stored.Blob = blob
	stored.Size += info.Size()
	if info.ModTime().After(stored.Written) {
		stored.Written = info.ModTime()
	}
	i[blob] = stored
	return nil
}

func (r *remote) Delete(ctx context.Context, blob wire.Blob) error {
	return r.WithLock(ctx, func(ctx context.Context) error {
		if err := r.removeLocked(ctx, blob.Path()); err != nil {
			return err
		}
		if blob.Kind == wire.Object {
			return r.removeLocked(ctx, streamsDir(blob.Key))
		}

		// After a power cut, a record must not be back without what it names.
		err := durable.SyncDir(filepath.Dir(r.path(blob.Path())))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}
