package envs

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Adopt takes in the blobs and tags of an original server's data directory, once.
// It changes none of that server's files, and names in the log what is damaged.
// After an interruption it starts again.
func (s *Server) Adopt(ctx context.Context, dir string, log *slog.Logger) error {
	if _, err := os.Stat(filepath.Join(dir, "blobs")); errors.Is(err, fs.ErrNotExist) {
		return nil
	}

	state := storage.Repo{Protocol: "hub", Name: "state"}
	if _, err := s.store.Get(ctx, state, "adopted"); !errors.Is(err, store.ErrNotFound) {
		return err
	}

	registry, err := readRegistryFile(filepath.Join(dir, "registry.json"))
	if err != nil {
		return err
	}

	log.Info("taking over the original server's data", "dir", dir)
	tally := adoptionTally{log: log}

	// In the order of a push, since each kind needs the one before.
	for _, kind := range []wire.Kind{wire.Object, wire.Layer, wire.Metadata} {
		if err := s.adoptFolder(ctx, kind, filepath.Join(dir, "blobs", string(kind)), &tally); err != nil {
			return err
		}
	}

	for key := range registry.Entries {
		if err := tally.count("tag "+key, s.adoptTag(ctx, registry, key)); err != nil {
			return err
		}
	}

	log.Info("took over the original server's data", "adopted", tally.adopted, "left_out", tally.leftOut)
	return s.store.Set(ctx, state, storage.Entry{Name: "adopted"})
}

type adoptionTally struct {
	log              *slog.Logger
	adopted, leftOut int
}

// count returns an error only for a failure of the hub, and not for damage in what it takes over.
func (t *adoptionTally) count(what string, err error) error {
	_, refused := errors.AsType[*front.Error](err)

	switch {
	case err == nil:
		t.adopted++
	case refused, errors.Is(err, storage.ErrMismatch),
		errors.Is(err, store.ErrInvalid), errors.Is(err, store.ErrExists):
		t.leftOut++
		t.log.Warn("left out; push it again", "what", what, "error", err)
	default:
		return fmt.Errorf("taking over %s: %w", what, err)
	}
	return nil
}

func (s *Server) adoptFolder(ctx context.Context, kind wire.Kind, folder string, tally *adoptionTally) error {
	files, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}

	for _, file := range files {
		path := filepath.Join(folder, file.Name())
		if err := tally.count(path, s.adoptBlob(ctx, kind, path)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) adoptTag(ctx context.Context, registry wire.Registry, key string) error {
	ref, err := tags.SplitKey(key)
	if err != nil {
		return err
	}

	// Where there are both NAME and NAME@latest, this gives the second, as it does to a client.
	value, _ := registry.Lookup(ref)
	return s.store.Update(ctx, holdings.Operator.Pool, func(tx *storage.Tx) error {
		return tags.Set(ctx, tx, holdings.Operator, ref, value)
	})
}

func readRegistryFile(path string) (wire.Registry, error) {
	data, err := readSmall(path, wire.MaxRegistrySize)
	if errors.Is(err, fs.ErrNotExist) {
		return wire.Registry{}, nil
	}
	if err != nil {
		return wire.Registry{}, err
	}

	registry, err := wire.ParseRegistry(data)
	if err != nil {
		return registry, fmt.Errorf("%s: %w; correct it or move it away", path, err)
	}
	return registry, nil
}

func readSmall(path string, limit int64) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > limit {
		return nil, store.Errorf(store.ErrInvalid, "%s is over the limit of %d MiB", path, limit>>20)
	}
	return os.ReadFile(path)
}

func (s *Server) adoptBlob(ctx context.Context, kind wire.Kind, path string) error {
	key, err := store.ParseDigest(filepath.Base(path))
	if err != nil {
		return err
	}

	if kind == wire.Object {
		blob, err := s.store.PutFile(ctx, storage.DigestOf(key), path)
		if err != nil {
			return err
		}
		return s.store.Set(ctx, holdings.Operator.Pool, holdings.ObjectEntry(key, blob))
	}

	data, err := readSmall(path, store.MaxRecordSize)
	if err != nil {
		return err
	}
	return s.putRecord(ctx, holdings.Operator, wire.Blob{Kind: kind, Key: key}, data)
}
