package store

import (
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
}

func (s *Store) notesPath(id EnvID) string { return s.envPath(id) + "/karapace.json" }

// isOurs reports whether this Karapace, and not only the original, has had the environment.
func (s *Store) isOurs(id EnvID) bool { return exists(s.notesPath(id)) }

// Origins returns where an environment has been. The notes are only a hint, so
// unreadable ones count as none.
func (s *Store) Origins(id EnvID) []Origin {
	var n notes
	if data, err := readRecord(s.notesPath(id)); err == nil {
		_ = json.Unmarshal(data, &n)
	}
	return n.Origins
}

// AddOrigin notes that an environment, which the session has pinned, is on a remote.
func (s *Session) AddOrigin(id EnvID, origin Origin) error {
	s.store.records.Lock()
	defer s.store.records.Unlock()
	return s.store.note(id, origin)
}

// note makes sure that the environment has a folder and notes, with origin in
// them unless it is zero. The caller holds s.records.
func (s *Store) note(id EnvID, origin Origin) error {
	origins := s.Origins(id)
	if origin != (Origin{}) && !slices.Contains(origins, origin) {
		origins = append(origins, origin)
	} else if s.isOurs(id) {
		return nil
	}
	if err := durable.MkdirAll(s.envPath(id), privateDir); err != nil {
		return err
	}
	return s.writeFile(s.notesPath(id), marshalPretty(notes{listOf(origins)}))
}
