package store

import (
	"encoding/json"
	"maps"
	"slices"
)

// aliases are further names. The id follows from the content, so importing one
// tree under two names gives one environment, and its metadata holds only one.
// A name in metadata wins over an alias.
type aliases map[Name]EnvID

const aliasesFile = "aliases.json"

func (s *Store) readAliases() aliases {
	found := aliases{}
	data, err := readRecord(s.path(aliasesFile))
	if err != nil || json.Unmarshal(data, &found) != nil || found == nil {
		return aliases{}
	}
	return found
}

// setAlias points an alias at an environment, or with a zero id removes it.
func (s *Store) setAlias(name Name, id EnvID) error {
	all := s.readAliases()
	if all[name] == id {
		return nil
	}
	if id.IsZero() {
		delete(all, name)
	} else {
		all[name] = id
	}
	return s.writeAliases(all)
}

func (s *Store) writeAliases(all aliases) error {
	defer s.changed()
	if len(all) == 0 {
		return removeDurably(s.path(aliasesFile))
	}
	return s.replaceNotes(s.path(aliasesFile), Digest{}, marshalPretty(all))
}

// dropStaleAliases follows the original, which knows no aliases: it may have
// destroyed an alias's environment, or given the name to some environment's record.
func (s *Store) dropStaleAliases(listing Listing) {
	before := len(listing.aliases)
	maps.DeleteFunc(listing.aliases, func(name Name, id EnvID) bool {
		isTaken := slices.ContainsFunc(listing.Environments, func(env Metadata) bool { return env.Name == name })
		// The notes went with the folder, even if the original has made that environment again since.
		return isTaken || !s.isOurs(id)
	})
	if len(listing.aliases) < before {
		_ = s.writeAliases(listing.aliases) // On a full disk, each listing leaves them out again.
	}
}

func (a aliases) of(id EnvID) (names []Name) {
	for name, holder := range a {
		if holder == id {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Names returns all the names of an environment, the one in its metadata first.
func (l Listing) Names(env Metadata) []Name {
	if env.Name == "" {
		return l.aliases.of(env.ID)
	}
	others := slices.DeleteFunc(l.aliases.of(env.ID), func(name Name) bool { return name == env.Name })
	return append([]Name{env.Name}, others...)
}

// Holders returns the environments that have a name. Only the original's pull
// makes more than one.
func (l Listing) Holders(name Name) []Metadata {
	var holders []Metadata
	for _, env := range l.Environments {
		if env.Name == name && name != "" {
			holders = append(holders, env)
		}
	}
	if env, ok := l.Get(l.aliases[name]); ok && len(holders) == 0 {
		return []Metadata{env}
	}
	return holders
}

// Rename changes the name by which an environment was found, or else its first.
// It brings back one that had been dropped.
func (s *Store) Rename(query string, name Name) (Metadata, error) {
	if _, err := ParseName(string(name)); err != nil {
		return Metadata{}, err
	}
	s.records.Lock()
	defer s.records.Unlock()
	listing, env, err := s.find(query)
	if err != nil {
		return Metadata{}, err
	}
	for _, holder := range listing.Holders(name) {
		if holder.ID != env.ID {
			return Metadata{}, Errorf(ErrExists,
				"the name %s belongs to environment %s; rename or remove that one first", name, holder.ID.Short())
		}
	}

	old := Name(query)
	if listing.aliases[old] == env.ID {
		err = s.renameAlias(env, old, name)
	} else {
		env.Name, env.RefCount = name, max(env.RefCount, 1)
		if err = s.writeMetadata(env); err == nil {
			err = s.setAlias(name, EnvID{})
		}
	}
	if err != nil {
		return Metadata{}, err
	}
	return s.readMetadata(env.ID)
}

func (s *Store) renameAlias(env Metadata, old, name Name) error {
	all := s.readAliases()
	delete(all, old)
	if name != env.Name {
		all[name] = env.ID
	}
	return s.writeAliases(all)
}

// dropOneName takes a name from an environment that has others, and returns its first name after that.
func (s *Store) dropOneName(listing Listing, env Metadata, name Name) (Name, error) {
	if env.Name != name {
		return env.Name, s.setAlias(name, EnvID{})
	}
	env.Name = listing.Names(env)[1]
	if err := s.writeMetadata(env); err != nil {
		return "", err
	}
	return env.Name, s.setAlias(env.Name, EnvID{})
}
