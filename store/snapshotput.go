package store

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"karapace.org/karapace/store/internal/wal"
)

// PutSnapshot makes a Committed snapshot of a tar that is in the store. If the environment
// has that snapshot already, known is set and only a message is recorded.
func (s *Session) PutSnapshot(env Metadata, tar Digest, message string) (snapshot Snapshot, known bool, err error) {
	return s.PutSnapshotAs(Committed, env, tar, message)
}

// PutSnapshotAs is PutSnapshot for any kind. A snapshot that is there already keeps the stronger of the two kinds.
func (s *Session) PutSnapshotAs(
	kind SnapshotKind, env Metadata, tar Digest, message string,
) (snapshot Snapshot, known bool, err error) {
	layer := NewSnapshot(env, tar)
	snapshot = Snapshot{layer.Key(), layer}
	st := s.store
	st.records.Lock()
	defer st.records.Unlock()

	if kind != Superseded {
		if err := st.keepForSnapshot(env.ID, tar); err != nil {
			return snapshot, false, err
		}
	}
	note := SnapshotNote{message, TimestampOf(time.Now()), kind}
	if _, err := s.Layer(snapshot.Key); err == nil {
		return snapshot, true, st.noteAgain(env, snapshot, note)
	}

	op, err := st.logOperation(wal.Commit, env.ID, walStep{RemoveFile: st.layerPath(snapshot.Key)})
	if err != nil {
		return snapshot, false, err
	}
	// The note goes first: without its layer it means nothing.
	notes := st.snapshotNotes(env.ID)
	notes[snapshot.Key] = note
	err = st.writeSnapshotNotes(env.ID, notes)
	if err == nil {
		_, err = s.PutLayer(layer)
	}
	if err != nil {
		return snapshot, false, errors.Join(err, op.runSteps())
	}

	if err := op.finish(); err != nil {
		return snapshot, false, err
	}
	st.markSnapshot(env, snapshot)
	return snapshot, false, nil
}

// noteAgain is for a snapshot that is made a second time. The user's message replaces any other.
func (s *Store) noteAgain(env Metadata, snapshot Snapshot, again SnapshotNote) error {
	notes := s.snapshotNotes(env.ID)
	note := notes[snapshot.Key]

	switch before := cmp.Or(note.Kind, s.kindOf(env, snapshot, note), Rescued); {
	case again.Kind.rank() > before.rank() || before == Superseded:
		note = again
	case again.Kind == Committed && again.Message != "" && again.Message != note.Message:
		note.Message, note.Kind = again.Message, Committed
	default:
		return nil
	}
	notes[snapshot.Key] = note
	return s.writeSnapshotNotes(env.ID, notes)
}

// keepForSnapshot makes a version that was only history stay for a new snapshot. The caller holds s.records.
func (s *Store) keepForSnapshot(id EnvID, tar Digest) error {
	env, err := s.readMetadata(id)
	if err != nil || env.Name != "" || !s.isOurs(id) {
		return err
	}

	err = s.updateNotes(id, func(n *notes) {
		if n.HandedOver != nil {
			n.HandedOver.Snapshots = slices.DeleteFunc(n.HandedOver.Snapshots, func(d Digest) bool { return d == tar })
		}
	})
	if err != nil || env.RefCount > 0 {
		return err
	}
	if env, err = s.spare(env); err != nil {
		return err
	}
	return s.writeMetadata(env)
}
