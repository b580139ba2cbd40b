package store

import (
	"bytes"
	"encoding/json"
	"slices"

	"karapace.org/karapace/store/durable"
)

// Origin is a name on a remote that an environment was pulled from or pushed to.
// It tells a newer version from an unrelated environment of the same name.
type Origin struct {
	Remote string `json:"remote"`
	Name   string `json:"name"`
}

// notes is what we know about an environment beyond format v2. The file is in
// env/<id>, so it goes with the environment even when the original removes it.
type notes struct {
	Origins []Origin `json:"origins"`
	// HasCopy says that its layers also exist in something that it was imported or loaded from, or saved to.
	HasCopy bool `json:"has_copy,omitempty"`
	// NoManifest says that it came without its manifest object, whose absence is then no damage.
	NoManifest bool `json:"no_manifest,omitempty"`
	// Spared says that it has lost its name, and has a ref_count only for the sake of work in it; see recount.
	Spared bool `json:"spared,omitempty"`
	// HandedOver is its work that needs no keeping. It counts only while the environment is dropped.
	HandedOver *handedOver `json:"handed_over,omitempty"`
}

func (s *Store) notesPath(id EnvID) string { return s.envPath(id) + "/karapace.json" }

// isOurs reports whether this Karapace, and not only the original, has had the environment.
func (s *Store) isOurs(id EnvID) bool { return exists(s.notesPath(id)) }

// readNotes takes unreadable notes for none, which errs towards keeping the environment.
func (s *Store) readNotes(id EnvID) notes {
	var found notes
	data, err := readRecord(s.notesPath(id))
	if err != nil || json.Unmarshal(data, &found) != nil {
		return notes{}
	}
	return found
}

// updateNotes writes an environment's notes if change alters them, or if it has none. The caller holds s.records.
func (s *Store) updateNotes(id EnvID, change func(*notes)) error {
	current := s.readNotes(id)
	current.Origins = listOf(current.Origins)
	before := marshalPretty(current)

	change(&current)
	after := marshalPretty(current)
	if bytes.Equal(before, after) && s.isOurs(id) {
		return nil
	}

	if err := durable.MkdirAll(s.envPath(id), privateDir); err != nil {
		return err
	}
	return s.replaceNotes(s.notesPath(id), Digest(id), after)
}

// ensureNotes gives an environment a folder, and marks it as ours. The caller holds s.records.
func (s *Store) ensureNotes(id EnvID) error { return s.updateNotes(id, func(*notes) {}) }

func (n *notes) addOrigin(origin Origin) {
	if origin != (Origin{}) && !slices.Contains(n.Origins, origin) {
		n.Origins = append(n.Origins, origin)
	}
}

// Origins returns where an environment has been.
func (s *Store) Origins(id EnvID) []Origin { return s.readNotes(id).Origins }

// AddOrigin notes that an environment, which the session has pinned, is on a remote.
func (s *Session) AddOrigin(id EnvID, origin Origin) error {
	s.store.records.Lock()
	defer s.store.records.Unlock()
	if !exists(s.store.metadataPath(id)) {
		return nil // Notes without a record would look like a record that was lost.
	}
	return s.store.updateNotes(id, func(n *notes) { n.addOrigin(origin) })
}

// NoteSaved notes that an environment, which the session has pinned, has been
// written to a file. Its committed work then no longer depends on this store.
func (s *Session) NoteSaved(id EnvID) error {
	s.store.records.Lock()
	defer s.store.records.Unlock()
	return s.store.updateNotes(id, func(n *notes) { n.HasCopy = true })
}
