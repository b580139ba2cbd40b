package envs

import (
	"context"
	"errors"
	"slices"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// putRecord checks a layer or a metadata blob and adds it to the caller's pool.
func (s *Server) putRecord(ctx context.Context, c holdings.Caller, blob wire.Blob, data []byte) error {
	if blob.Kind == wire.Layer {
		return s.putLayer(ctx, c, store.LayerKey(blob.Key), data)
	}
	return s.putEnvironment(ctx, c, store.EnvID(blob.Key), data)
}

// putLayer does not ask for the layer's objects, which may come later.
func (s *Server) putLayer(ctx context.Context, c holdings.Caller, key store.LayerKey, data []byte) error {
	layer, err := holdings.DescribeLayer(key, data)
	if err != nil {
		return err
	}

	stored, err := s.store.PutBytes(ctx, storage.BLAKE3, data)
	if err != nil {
		return err
	}

	return s.store.Update(ctx, c.Pool, func(tx *storage.Tx) error {
		return c.Enter(ctx, tx, c.Pool, []holdings.Holding{layer.WithContent(stored)})
	})
}

// errOvertaken means that another push of an environment came between the reading of its snapshots and the write.
var errOvertaken = errors.New("the environment was pushed again meanwhile")

// putEnvironment takes an environment only with all of its parts.
func (s *Server) putEnvironment(ctx context.Context, c holdings.Caller, id store.EnvID, data []byte) error {
	// One of the rivals gets through in each round, so this ends.
	for {
		if err := s.mergeEnvironment(ctx, c, id, data); !errors.Is(err, errOvertaken) {
			return err
		}
	}
}

// mergeEnvironment stores an environment with the snapshots of its earlier pushes added.
func (s *Server) mergeEnvironment(ctx context.Context, c holdings.Caller, id store.EnvID, data []byte) error {
	env, err := holdings.ParseEnvironment(id, data)
	if err != nil {
		return err
	}

	records, err := readableRecords(ctx, s.store.Reader, c, id)
	if err != nil {
		return err
	}
	earlier, err := s.earlierSnapshots(ctx, records, env)
	if err != nil {
		return err
	}
	if len(earlier) > 0 {
		env.Snapshots = append(env.Snapshots, earlier...)
		data = env.Encode()
	}

	environment, err := holdings.DescribeEnvironment(env, func(key store.Digest) ([]byte, error) {
		return s.readManifest(ctx, c, key)
	})
	if err != nil {
		return err
	}

	// A first look spares storing a record that would be refused.
	parts, err := c.WithParts(ctx, s.store.Reader, environment)
	if err != nil {
		return err
	}
	if err := s.replica.FetchSkippedObjects(ctx, parts[1:]); err != nil {
		return err
	}

	stored, err := s.store.PutBytes(ctx, storage.BLAKE3, data)
	if err != nil {
		return err
	}

	return s.store.Update(ctx, c.Pool, func(tx *storage.Tx) error {
		now, err := readableRecords(ctx, tx.Reader, c, id)
		if err != nil {
			return err
		}
		for _, record := range now {
			if !hasContentOf(records, record) {
				return errOvertaken
			}
		}

		entries, err := c.WithParts(ctx, tx.Reader, environment.WithContent(stored))
		if err != nil {
			return err
		}
		return c.Enter(ctx, tx, c.Pool, entries)
	})
}

func (s *Server) readManifest(ctx context.Context, c holdings.Caller, key store.Digest) ([]byte, error) {
	h, err := c.Find(ctx, s.store.Reader, holdings.Name(wire.Object, key))
	if err != nil {
		return nil, err
	}
	if !h.HasContent() || h.Blobs[0].Size > store.MaxRecordSize {
		return nil, store.Errorf(store.ErrInvalid, "%s is not a manifest", h.Name)
	}

	data, err := s.store.ReadAll(ctx, h.Blobs[0])
	if errors.Is(err, store.ErrNotFound) {
		// This one was pushed and is damaged, which is not the same as left out.
		return nil, holdings.AsInvalid(err)
	}
	return data, err
}

// readableRecords returns one copy of each different record of an environment that the caller may read.
func readableRecords(
	ctx context.Context, r storage.Reader, c holdings.Caller, id store.EnvID,
) ([]holdings.Holding, error) {
	copies, err := holdings.Copies(ctx, r, holdings.Name(wire.Metadata, id))
	if err != nil {
		return nil, err
	}

	var records []holdings.Holding
	for _, held := range copies {
		if c.MayRead(held.Repo) && !hasContentOf(records, held) {
			records = append(records, held)
		}
	}
	return records, nil
}

func hasContentOf(records []holdings.Holding, other holdings.Holding) bool {
	return slices.ContainsFunc(records, func(h holdings.Holding) bool { return h.Blobs[0] == other.Blobs[0] })
}

// earlierSnapshots returns the snapshots that the records of earlier pushes list and that env
// does not. The original knows of no snapshots, so its pushes would otherwise drop them.
func (s *Server) earlierSnapshots(
	ctx context.Context, records []holdings.Holding, env wire.Environment,
) ([]wire.Snapshot, error) {
	known := map[store.LayerKey]bool{}
	for _, snapshot := range env.Snapshots {
		known[snapshot.Layer] = true
	}

	var earlier []wire.Snapshot
	for _, held := range records {
		old, err := holdings.ReadEnvironment(ctx, s.store, held.Entry)
		if errors.Is(err, store.ErrNotFound) {
			continue // The file is damaged, and this push may be the repair.
		}
		if err != nil {
			return nil, err
		}

		// A snapshot is the changes over one base layer, and means nothing over another.
		if old.Metadata.BaseLayer != env.Metadata.BaseLayer {
			continue
		}

		for _, snapshot := range old.Snapshots {
			if !known[snapshot.Layer] {
				known[snapshot.Layer] = true
				earlier = append(earlier, snapshot)
			}
		}
	}
	return earlier, nil
}
