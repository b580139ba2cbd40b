package store

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// aliases are further names. The id follows from the content, so importing one
// tree under two names gives one environment, and its metadata holds only one.
// A name in metadata wins over an alias.
type aliases map[Name]EnvID

const aliasesFile = "aliases.json"

func (s *Store) readAliases() aliases {
	found := aliases{}
	if data, err := readRecord(s.path(aliasesFile)); err != nil || json.Unmarshal(data, &found) != nil || found == nil {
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
	if all[name] = id; id.IsZero() {
		delete(all, name)
	}
	defer s.changed()
	if len(all) == 0 {
		return removeDurably(s.path(aliasesFile))
	}
	return s.writeFile(s.path(aliasesFile), marshalPretty(all))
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
			return Metadata{}, Errorf(ErrExists, "the name %s belongs to environment %s; rename or remove that one first", name, holder.ID.Short())
		}
	}
	stale := name
	if old := Name(query); old != env.Name && listing.aliases[old] == env.ID {
		if stale = old; old == name {
			return env, nil
		}
		err = s.setAlias(name, env.ID)
	} else {
		env.Name, env.RefCount = name, max(env.RefCount, 1)
		err = s.writeMetadata(env)
	}
	if err == nil {
		err = s.setAlias(stale, EnvID{})
	}
	if err != nil {
		return Metadata{}, err
	}
	return s.readMetadata(env.ID)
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

// Displaced is an environment that gave its name to a newer one.
type Displaced struct {
	ID EnvID
	// KeptAs is its name now. If it has none, it is left for GC.
	KeptAs Name
	Reason string
}

func (d Displaced) String() string {
	if d.KeptAs == "" {
		return fmt.Sprintf("the older version %s is left for gc", d.ID.Short())
	}
	return fmt.Sprintf("the older version %s, so it stays as %s", d.Reason, d.KeptAs)
}

// keptName is <name>-<short_id>, cut to fit.
func keptName(env Metadata) Name {
	suffix := "-" + env.ID.Short()
	return env.Name[:min(len(env.Name), maxNameLength-len(suffix))] + Name(suffix)
}

func hasKeptName(env Metadata) bool { return strings.HasSuffix(string(env.Name), "-"+env.ID.Short()) }

// displace takes an environment's names from all others. It can be repeated.
func (s *Store) displace(id EnvID) ([]Displaced, error) {
	listing, err := s.list()
	winner, found := listing.Get(id)
	if err != nil || !found {
		return nil, err
	}
	var displaced []Displaced
	names := listing.Names(winner)
	for _, env := range listing.Environments {
		if env.ID == id || !slices.Contains(names, env.Name) {
			continue
		}
		loser := Displaced{ID: env.ID}
		if len(listing.Names(env)) > 1 {
			loser.Reason = "has another name"
			loser.KeptAs, err = s.dropOneName(listing, env, env.Name)
		} else {
			if loser.Reason = s.worthKeeping(env); loser.Reason != "" {
				loser.KeptAs = keptName(env)
			} else {
				env.RefCount = 0
			}
			env.Name = loser.KeptAs
			err = s.writeMetadata(env)
		}
		if err != nil {
			return nil, err
		}
		displaced = append(displaced, loser)
	}
	return displaced, s.setAlias(winner.Name, EnvID{})
}

// resumeNameMove finishes a move that a crash cut short. If the new holder was
// rolled back or never got the name, there is nothing to take from anyone.
func (s *Store) resumeNameMove(op *operation) error {
	if id, err := ParseEnvID(op.entry.EnvID); err == nil && s.isOurs(id) {
		if _, err := s.displace(id); err != nil {
			return err
		}
	}
	return op.finish()
}
