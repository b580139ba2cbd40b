package store

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/store/internal/wal"
)

// MaxMessageSize is the limit on a snapshot's message, in bytes.
const MaxMessageSize = 4096

// SnapshotNote is what format v2 has no place for.
type SnapshotNote struct {
	Message   string    `json:"message"`
	CreatedAt Timestamp `json:"created_at"`
}

// NotedSnapshot is a snapshot with its note.
type NotedSnapshot struct {
	Snapshot
	SnapshotNote
}

// Short returns the first twelve digits of the key.
func (s Snapshot) Short() string { return s.Key.String()[:12] }

const snapshotNotesFile = "snapshots.json"

func (s *Store) snapshotNotesPath(id EnvID) string { return s.envPath(id) + "/" + snapshotNotesFile }

// snapshotNotes treats an unreadable file as empty: the layers say which snapshots there are.
func (s *Store) snapshotNotes(id EnvID) map[LayerKey]SnapshotNote {
	var found map[LayerKey]SnapshotNote
	data, err := readRecord(s.snapshotNotesPath(id))
	if err != nil || json.Unmarshal(data, &found) != nil || found == nil {
		return map[LayerKey]SnapshotNote{}
	}
	return found
}

// History is Snapshots with their notes, oldest first. One without a note, such
// as the original makes, has the time of its file.
func (s *Store) History(env Metadata) ([]NotedSnapshot, error) {
	snapshots, err := s.Snapshots(env)
	notes := s.snapshotNotes(env.ID)
	history := make([]NotedSnapshot, len(snapshots))
	for i, snapshot := range snapshots {
		note := notes[snapshot.Key]
		if info, err := os.Stat(s.layerPath(snapshot.Key)); err == nil && note.CreatedAt == "" {
			note.CreatedAt = TimestampOf(info.ModTime())
		}
		history[i] = NotedSnapshot{snapshot, note}
	}
	slices.SortStableFunc(history, func(a, b NotedSnapshot) int {
		return a.CreatedAt.Time().Compare(b.CreatedAt.Time())
	})
	return history, err
}

// FindSnapshot takes a unique prefix of a snapshot's key or of its composite hash.
func (s *Store) FindSnapshot(env Metadata, query string) (NotedSnapshot, error) {
	history, err := s.History(env)
	prefix := strings.ToLower(query)
	matches := slices.DeleteFunc(history, func(s NotedSnapshot) bool {
		fits := strings.HasPrefix(s.Key.String(), prefix) || strings.HasPrefix(s.Layer.Hash.String(), prefix)
		return prefix == "" || !fits
	})

	switch {
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 1:
		return NotedSnapshot{}, Errorf(ErrInvalid, "%.80q fits %d snapshots; give more digits", query, len(matches))
	case err != nil:
		return NotedSnapshot{}, Errorf(ErrIntegrity, "%s has no readable snapshot %.80q, and %v",
			env.Label(), query, err)
	}
	return NotedSnapshot{}, Errorf(ErrNotFound, "%s has no snapshot %.80q; `karapacectl snapshots %[1]s` shows them",
		env.Label(), query)
}

// NoteSnapshots records notes that came from elsewhere. A local one stays as it is.
func (s *Session) NoteSnapshots(env Metadata, arrived map[LayerKey]SnapshotNote) error {
	if len(arrived) == 0 {
		return nil
	}
	s.store.records.Lock()
	defer s.store.records.Unlock()
	notes := s.store.snapshotNotes(env.ID)
	for key, note := range arrived {
		if layer, err := s.Layer(key); err == nil {
			s.store.markSnapshot(env, Snapshot{key, layer})
		}
		if note.CreatedAt.Time().IsZero() {
			note.CreatedAt = ""
		}
		message := strings.ToValidUTF8(note.Message[:min(len(note.Message), MaxMessageSize)], "")
		notes[key] = SnapshotNote{cmp.Or(notes[key].Message, message), cmp.Or(notes[key].CreatedAt, note.CreatedAt)}
	}
	return s.store.writeSnapshotNotes(env.ID, notes)
}

func (s *Store) writeSnapshotNotes(id EnvID, notes map[LayerKey]SnapshotNote) error {
	if err := s.ensureNotes(id); err != nil {
		return err
	}
	defer s.changed()
	return s.replaceNotes(s.snapshotNotesPath(id), Digest(id), marshalPretty(notes))
}

// PutSnapshot makes a snapshot of a tar that is in the store. If the environment
// has that snapshot already, known is set and only a message is recorded.
func (s *Session) PutSnapshot(env Metadata, tar Digest, message string) (snapshot Snapshot, known bool, err error) {
	layer := NewSnapshot(env, tar)
	snapshot = Snapshot{layer.Key(), layer}
	st := s.store
	st.records.Lock()
	defer st.records.Unlock()
	notes := st.snapshotNotes(env.ID)
	if _, err := s.Layer(snapshot.Key); err == nil {
		if note := notes[snapshot.Key]; message != "" && message != note.Message {
			notes[snapshot.Key] = SnapshotNote{message, note.CreatedAt}
			return snapshot, true, st.writeSnapshotNotes(env.ID, notes)
		}
		return snapshot, true, nil
	}

	op, err := st.logOperation(wal.Commit, env.ID, walStep{RemoveFile: st.layerPath(snapshot.Key)})
	if err != nil {
		return snapshot, false, err
	}
	// The note goes first: without its layer it means nothing.
	notes[snapshot.Key] = SnapshotNote{message, TimestampOf(time.Now())}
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

// RemoveSnapshot deletes a snapshot, and leaves its tar to GC. It needs no free space.
func (s *Store) RemoveSnapshot(env Metadata, snapshot Snapshot) error {
	s.records.Lock()
	defer s.records.Unlock()
	if s.pins.InUse(Digest(snapshot.Key)) {
		return Errorf(ErrBusy, "snapshot %s is in use by a job; wait for it, or see `karapacectl jobs` and cancel it",
			snapshot.Short())
	}
	// A GC with an age limit counts from now.
	now := time.Now()
	_ = os.Chtimes(s.objectPath(snapshot.Layer.TarHash), now, now)
	if err := removeDurably(s.snapshotMarkPath(env.ID, snapshot.Layer.TarHash)); err != nil {
		return err
	}
	op, err := s.logOperation(wal.Commit, env.ID, walStep{RemoveFile: s.layerPath(snapshot.Key)})
	if err != nil && !isFull(err) {
		return err
	}
	if err := op.runSteps(); err != nil {
		return err
	}
	notes := s.snapshotNotes(env.ID)
	delete(notes, snapshot.Key)
	_ = s.writeSnapshotNotes(env.ID, notes) // A note without its layer is ignored.
	return nil
}

// Snapshot is a Snapshot layer with its key.
type Snapshot struct {
	Key   LayerKey
	Layer Layer
}

// Snapshots returns an environment's snapshots in order of key. If some layer
// is unreadable the list may be short, and comes with an error.
func (s *Store) Snapshots(env Metadata) ([]Snapshot, error) {
	keys, err := keysIn[LayerKey](s, layersDir)
	var found []Snapshot
	for _, key := range keys {
		layer, _, readErr := s.readLayer(key)
		if readErr != nil && !isMissing(readErr) {
			err = errors.Join(err, readErr)
		} else if layer.IsSnapshotOf(env) {
			found = append(found, Snapshot{key, layer})
		}
	}
	return found, err
}
