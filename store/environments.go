package store

import (
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"time"
)

// Listing is every environment of the store, in order of id.
type Listing struct {
	Environments []Metadata
	// Damaged are the environments whose metadata is unreadable or has gone missing.
	Damaged []*Damage

	aliases aliases
}

// List reads all metadata. A damaged file does not hide the others.
func (s *Store) List() (Listing, error) {
	s.records.Lock()
	defer s.records.Unlock()
	return s.listAtRest()
}

// listAtRest is list for a caller that is not in the middle of moving a name. The caller holds s.records.
func (s *Store) listAtRest() (Listing, error) {
	listing, err := s.list()
	if err == nil {
		s.dropStaleAliases(listing)
	}
	return listing, err
}

func (s *Store) list() (Listing, error) {
	if err := s.checkFormat(); err != nil {
		return Listing{}, err
	}
	ids, err := s.environmentIDs()
	if err != nil {
		return Listing{}, err
	}
	dir, err := os.Open(s.path(metadataDir))
	if err != nil {
		return Listing{}, err
	}
	defer dir.Close()

	listing := Listing{Environments: make([]Metadata, 0, len(ids)), aliases: s.readAliases()}
	for _, id := range ids {
		env, err := s.listedMetadata(int(dir.Fd()), id)
		if damage, ok := errors.AsType[*Damage](err); ok {
			listing.Damaged = append(listing.Damaged, damage)
		} else {
			listing.Environments = append(listing.Environments, env)
		}
	}

	maps.DeleteFunc(s.listed, func(id EnvID, _ cachedMetadata) bool {
		_, found := listing.Get(id)
		return !found
	})
	return listing, nil
}

// environmentIDs returns the ids that have a record, in order, and then those whose record
// has been lost: they have a folder of ours and no record.
func (s *Store) environmentIDs() ([]EnvID, error) {
	recorded, err := keysIn[EnvID](s, metadataDir)
	if err != nil {
		return nil, err
	}
	folders, err := keysIn[EnvID](s, envDir)
	if err != nil {
		return nil, err
	}

	var lost []EnvID
	for _, id := range folders {
		_, hasRecord := slices.BinarySearchFunc(recorded, id, compareKeys)
		if !hasRecord && s.isOurs(id) {
			lost = append(lost, id)
		}
	}
	return append(recorded, lost...), nil
}

// Get returns the environment with an id.
func (l Listing) Get(id EnvID) (Metadata, bool) {
	i, found := slices.BinarySearchFunc(l.Environments, id, func(env Metadata, id EnvID) int {
		return compareKeys(env.ID, id)
	})
	if !found {
		return Metadata{}, false
	}
	return l.Environments[i], true
}

// Find takes a name, an id or a unique prefix of an id. For a damaged
// environment the error is its *Damage.
func (l Listing) Find(query string) (Metadata, error) {
	matches := l.Holders(Name(query))
	var damaged []*Damage
	if len(matches) == 0 && query != "" {
		matches, damaged = l.withIDPrefix(strings.ToLower(query))
	}

	switch {
	case len(matches)+len(damaged) > 1:
		return Metadata{}, Errorf(ErrInvalid, "%.80q fits %d environments; give the id that `karapacectl list` shows",
			query, len(matches)+len(damaged))
	case len(matches) == 1:
		return matches[0], nil
	case len(damaged) == 1:
		return Metadata{}, damaged[0]
	case len(l.Damaged) > 0:
		// Not a *Damage: nobody may act on that environment as if it had been named.
		return Metadata{}, Errorf(ErrIntegrity, "no readable environment is called %.80q, and %v", query, l.Damaged[0])
	}
	return Metadata{}, Errorf(ErrNotFound, "there is no environment %.80q; `karapacectl list` shows those in the store",
		query)
}

func (l Listing) withIDPrefix(prefix string) (sound []Metadata, damaged []*Damage) {
	for _, env := range l.Environments {
		if strings.HasPrefix(env.ID.String(), prefix) {
			sound = append(sound, env)
		}
	}
	for _, damage := range l.Damaged {
		if strings.HasPrefix(damage.Key.String(), prefix) {
			damaged = append(damaged, damage)
		}
	}
	return sound, damaged
}

// Find looks an environment up as Listing.Find does, and pins it: it cannot be
// removed or collected until the session closes. Found by an alias, it has that as its name.
func (s *Session) Find(query string) (Metadata, error) {
	s.store.records.Lock()
	defer s.store.records.Unlock()
	listing, env, err := s.store.find(query)
	if err != nil {
		return env, err
	}
	s.pin(Digest(env.ID))
	if slices.Contains(listing.Names(env), Name(query)) {
		env.Name = Name(query)
	}
	return env, nil
}

func (s *Store) find(query string) (Listing, Metadata, error) {
	listing, err := s.listAtRest()
	if err != nil {
		return Listing{}, Metadata{}, err
	}
	env, err := listing.Find(query)
	return listing, env, err
}

func (s *Store) readMetadata(id EnvID) (Metadata, error) {
	var env Metadata
	path := s.metadataPath(id)
	data, err := readRecord(path)
	if err == nil {
		env, err = ParseMetadata(id, data)
	}
	if err != nil {
		return Metadata{}, &Damage{MetadataFile, Digest(id), path, err}
	}
	return env, nil
}

// writeMetadata stamps and stores a record. The caller holds s.records.
func (s *Store) writeMetadata(env Metadata) error {
	env.UpdatedAt = TimestampOf(time.Now())
	defer s.changed()
	return s.writeFile(s.metadataPath(env.ID), env.Encode())
}
