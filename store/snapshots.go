package store

import (
	"cmp"
	"encoding/json"
	"os"
	"regexp"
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
	// Kind is empty if that is not known, because the note has been lost.
	Kind SnapshotKind `json:"kind,omitempty"`
}

// SnapshotKind says why a snapshot was made, and so how long it stays and whether it may leave the machine.
type SnapshotKind string

// The kinds of snapshot, from the one with the weakest claim to stay.
const (
	// Superseded holds changes that were carried on to a later version. It is history, and expires.
	Superseded SnapshotKind = "superseded"
	// Rescued holds the only copy of changes that were about to be put aside. It stays until it is removed.
	Rescued SnapshotKind = "rescued"
	// Committed is the user's own. Only this kind is pushed or saved.
	Committed SnapshotKind = "committed"
)

func (k SnapshotKind) rank() int {
	return slices.Index([]SnapshotKind{Superseded, Rescued, Committed}, k)
}

// rescueMessages begin the messages of the snapshots that releases without kinds made by themselves.
var rescueMessages = regexp.MustCompile(`^(unsaved changes, before restoring |the changes before (an update|a rollback) )`)

// kindOf tells the kind of a snapshot whose note has none.
func (s *Store) kindOf(env Metadata, snapshot Snapshot, note SnapshotNote) SnapshotKind {
	switch {
	case rescueMessages.MatchString(note.Message):
		return Rescued
	case note == SnapshotNote{} && exists(s.snapshotMarkPath(env.ID, snapshot.Layer.TarHash)):
		return ""
	}
	return Committed // The original writes neither a note nor a mark.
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
		if note.Kind == "" {
			note.Kind = s.kindOf(env, snapshot, note)
		}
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
		own := notes[key]
		notes[key] = SnapshotNote{cmp.Or(own.Message, message), cmp.Or(own.CreatedAt, note.CreatedAt), Committed}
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
