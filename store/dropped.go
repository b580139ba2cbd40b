package store

import (
	"context"
	"errors"
	"io"
	"maps"
	"os"
	"slices"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/wal"
	"karapace.org/karapace/store/layertar"
)

// This file lets an archive outside the store take a dropped version out, and put it back.

// DroppedVersion is all that the store has of a dropped environment, apart from its objects. It can be kept as JSON.
type DroppedVersion struct {
	Metadata Metadata `json:"metadata"`
	// Layers has the file of each layer and snapshot.
	Layers map[LayerKey][]byte `json:"layers"`
	// Objects are all that it needs: its manifest, its tars and Changes.
	Objects []Digest `json:"objects"`
	// Changes is a tar of the upper folder, or zero.
	Changes   Digest                    `json:"changes"`
	Snapshots map[LayerKey]SnapshotNote `json:"snapshots"`
	Origins   []Origin                  `json:"origins"`
	HasCopy   bool                      `json:"has_copy"`
}

// HistoryOnly returns the dropped versions that hold no work of their own, which a GC without an age limit removes.
func (s *Store) HistoryOnly() ([]Metadata, error) {
	listing, err := s.List()
	return slices.DeleteFunc(slices.Clone(listing.Environments), func(env Metadata) bool {
		return !s.isOurs(env.ID) || !s.isOnlyHistory(listing, env)
	}), err
}

// DescribeDropped pins all that a dropped version needs, and stores its changes as one more object.
func (s *Session) DescribeDropped(ctx context.Context, env Metadata) (DroppedVersion, error) {
	s.pin(Digest(env.ID))
	snapshots, err := s.store.History(env)
	if err != nil {
		return DroppedVersion{}, err
	}

	noted := s.store.readNotes(env.ID)
	version := DroppedVersion{
		Metadata: env, Origins: noted.Origins, HasCopy: noted.HasCopy,
		Layers: map[LayerKey][]byte{}, Snapshots: map[LayerKey]SnapshotNote{},
	}
	for _, snapshot := range snapshots {
		version.Snapshots[snapshot.Key] = snapshot.SnapshotNote
	}

	objects := []Digest{env.ManifestHash}
	for _, key := range slices.AppendSeq(env.Layers(), maps.Keys(version.Snapshots)) {
		layer, file, err := s.LayerFile(key)
		if err != nil {
			return DroppedVersion{}, err
		}
		version.Layers[key] = file
		objects = append(objects, layer.Objects()...)
	}

	if s.store.HasChanges(env.ID) {
		if version.Changes, err = s.captureChanges(ctx, env); err != nil {
			return DroppedVersion{}, err
		}
		objects = append(objects, version.Changes)
	}

	slices.SortFunc(objects, compareKeys)
	version.Objects = slices.Compact(objects)
	return version, s.requireObjects(version.Objects...)
}

func (s *Session) captureChanges(ctx context.Context, env Metadata) (Digest, error) {
	changes, err := s.OpenChanges(ctx, env)
	if err != nil {
		return Digest{}, err
	}
	defer changes.Close()

	tar, _, err := changes.Capture(ctx, layertar.CaptureOptions{}, io.Discard)
	return tar, err
}

// Reinstate puts a dropped version back as it was, still dropped, and pins it. Its objects must be
// in the store. If the store has that environment, it stays as it is. A crash leaves it whole or absent.
func (s *Session) Reinstate(ctx context.Context, version DroppedVersion) (Metadata, error) {
	st, env := s.store, version.Metadata
	s.pin(Digest(env.ID))
	for _, key := range env.Layers() {
		if err := s.PutLayerFile(key, version.Layers[key]); err != nil {
			return Metadata{}, err
		}
	}
	if err := s.requireWhole(env, false); err != nil {
		return Metadata{}, err
	}
	upper, err := s.stageChanges(ctx, version.Changes)
	if err != nil {
		return Metadata{}, err
	}

	st.records.Lock()
	defer st.records.Unlock()
	if exists(st.metadataPath(env.ID)) {
		return st.readMetadata(env.ID)
	}
	if st.HasChanges(env.ID) {
		return Metadata{}, Errorf(ErrIntegrity, "%s has changes but no record; run `karapacectl verify`",
			st.envPath(env.ID))
	}

	steps := []walStep{{RemoveDir: st.envPath(env.ID)}}
	for key := range version.Snapshots {
		steps = append(steps, walStep{RemoveFile: st.layerPath(key)})
	}
	op, err := st.logOperation(wal.Build, env.ID, append(steps, walStep{RemoveFile: st.metadataPath(env.ID)})...)
	if err != nil {
		return Metadata{}, err
	}
	if err := s.writeDropped(version, upper); err != nil {
		return Metadata{}, errors.Join(err, op.runSteps())
	}
	if err := op.finish(); err != nil {
		return Metadata{}, err
	}
	return st.readMetadata(env.ID)
}

// stageChanges unpacks a tar of changes in staging. For a zero tar it returns "".
func (s *Session) stageChanges(ctx context.Context, tar Digest) (upper string, err error) {
	if tar.IsZero() {
		return "", nil
	}
	dir, err := s.TempDir()
	if err != nil {
		return "", err
	}

	open := func() (io.ReadCloser, error) { return s.OpenObject(tar) }
	return dir + "/upper", unpackUpper(ctx, dir+"/upper", []layertar.Opener{open})
}

// writeDropped fills env/<id>, and then writes the record.
func (s *Session) writeDropped(version DroppedVersion, upper string) error {
	st, env := s.store, version.Metadata
	if err := durable.MkdirAll(st.envPath(env.ID), privateDir); err != nil {
		return err
	}
	if upper != "" {
		if err := os.Rename(upper, st.upperPath(env.ID)); err != nil {
			return err
		}
		st.sealUpper(env.ID)
	}

	// It was only history when it was taken out, and is so again.
	work := &handedOver{Layers: true}
	work.Changes, _ = st.fingerprint(env.ID)
	for key := range version.Snapshots {
		if err := s.PutLayerFile(key, version.Layers[key]); err != nil {
			return err
		}
		layer, err := s.Layer(key)
		if err != nil {
			return err
		}
		st.markSnapshot(env, Snapshot{key, layer})
		work.Snapshots = append(work.Snapshots, layer.TarHash)
	}
	if len(version.Snapshots) > 0 {
		if err := st.writeSnapshotNotes(env.ID, version.Snapshots); err != nil {
			return err
		}
	}

	err := st.updateNotes(env.ID, func(n *notes) {
		n.Origins, n.HasCopy, n.HandedOver = listOf(version.Origins), version.HasCopy, work
	})
	if err != nil {
		return err
	}

	// Not writeMetadata: updated_at says when it was dropped, and history's age limit goes by that.
	env.Name, env.RefCount = "", 0
	defer st.changed()
	return st.writeFile(st.metadataPath(env.ID), env.Encode())
}
