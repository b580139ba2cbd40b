package store

import (
	"crypto/rand"
	"errors"
	"fmt"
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
	return s.list()
}

func (s *Store) list() (Listing, error) {
	ids, err := keysIn[EnvID](s, metadataDir)
	if err != nil {
		return Listing{}, err
	}
	listing := Listing{Environments: make([]Metadata, 0, len(ids)), aliases: s.readAliases()}
	folders, err := keysIn[EnvID](s, envDir)
	if err != nil {
		return Listing{}, err
	}
	recorded := len(ids)
	for _, id := range folders {
		if _, found := slices.BinarySearchFunc(ids[:recorded], id, compareIDs); !found && s.isOurs(id) {
			ids = append(ids, id)
		}
	}
	dir, err := os.Open(s.path(metadataDir))
	if err != nil {
		return Listing{}, err
	}
	defer dir.Close()
	next := make(metadataCache, len(ids))
	for _, id := range ids {
		env, err := s.listedMetadata(int(dir.Fd()), id, next)
		if damage, ok := errors.AsType[*Damage](err); ok {
			listing.Damaged = append(listing.Damaged, damage)
		} else {
			listing.Environments = append(listing.Environments, env)
		}
	}
	s.listed = next
	return listing, nil
}

func compareIDs(a, b EnvID) int { return slices.Compare(a[:], b[:]) }

// Get returns the environment with an id.
func (l Listing) Get(id EnvID) (Metadata, bool) {
	i, found := slices.BinarySearchFunc(l.Environments, id, func(env Metadata, id EnvID) int { return compareIDs(env.ID, id) })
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
	if prefix := strings.ToLower(query); len(matches) == 0 && prefix != "" {
		for _, env := range l.Environments {
			if strings.HasPrefix(env.ID.String(), prefix) {
				matches = append(matches, env)
			}
		}
		damaged = slices.DeleteFunc(slices.Clone(l.Damaged), func(d *Damage) bool { return !strings.HasPrefix(d.Key.String(), prefix) })
	}
	switch {
	case len(matches)+len(damaged) > 1:
		return Metadata{}, Errorf(ErrInvalid, "%.80q fits %d environments; give the id that `karapacectl list` shows", query, len(matches)+len(damaged))
	case len(matches) == 1:
		return matches[0], nil
	case len(damaged) == 1:
		return Metadata{}, damaged[0]
	case len(l.Damaged) > 0:
		// Not a *Damage: nobody may act on that environment as if it had been named.
		return Metadata{}, Errorf(ErrIntegrity, "no readable environment is called %.80q, and %v", query, l.Damaged[0])
	}
	return Metadata{}, Errorf(ErrNotFound, "there is no environment %.80q; `karapacectl list` shows those in the store", query)
}

// Find looks an environment up as Listing.Find does, and pins it: it cannot be
// removed or collected until the session closes.
func (s *Session) Find(query string) (Metadata, error) {
	s.store.records.Lock()
	defer s.store.records.Unlock()
	_, env, err := s.store.find(query)
	if err == nil {
		s.pin(Digest(env.ID))
	}
	return env, err
}

func (s *Store) find(query string) (Listing, Metadata, error) {
	listing, err := s.list()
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

// SetState freezes or archives an environment, or makes it Built again.
func (s *Store) SetState(query string, state State) (Metadata, error) {
	if state != Built && state != Frozen && state != Archived {
		return Metadata{}, Errorf(ErrInvalid, "the state %.40q cannot be set; use Built, Frozen or Archived", state)
	}
	s.records.Lock()
	defer s.records.Unlock()
	_, env, err := s.find(query)
	switch {
	case err != nil || env.State == state:
		return env, err
	case env.State == Running:
		return env, errRunning(env)
	case env.State == Defined:
		return env, Errorf(ErrInvalid, "%s was never built, so it has no state to change", env.Label())
	}
	// Whoever sets a state wants the environment, even one that had been dropped.
	env.State, env.RefCount = state, max(env.RefCount, 1)
	if err := s.writeMetadata(env); err != nil {
		return env, err
	}
	return s.readMetadata(env.ID)
}

func errRunning(env Metadata) error {
	return Errorf(ErrBusy, "%s is running; leave its shells and commands first", env.Label())
}

// HasChanges reports whether an environment's upper folder holds anything. In
// doubt it says yes.
func (s *Store) HasChanges(id EnvID) bool {
	upper, err := os.Open(s.upperPath(id))
	if err != nil {
		return ignoreMissing(err) != nil
	}
	defer upper.Close()
	names, _ := upper.Readdirnames(1)
	return len(names) > 0
}

// worthKeeping says why an environment must not be dropped unasked, or returns "".
func (s *Store) worthKeeping(env Metadata) string {
	if env.State == Running || env.State == Frozen || env.State == Archived {
		return "is " + strings.ToLower(string(env.State))
	}
	if s.HasChanges(env.ID) {
		return "has changes"
	}
	switch snapshots, err := s.Snapshots(env); {
	case len(snapshots)+len(s.receipted(env)) > 0:
		return "has snapshots"
	case err != nil:
		return "may have snapshots among the damaged layers"
	}
	return ""
}

// Removal tells what Remove did.
type Removal struct {
	ID EnvID
	// KeptAs is set if only a name was removed, because the environment has this other one.
	KeptAs Name
}

// Remove deletes an environment with its changes, and leaves its layers to GC.
// Without force it refuses one that is frozen, archived or damaged, or has
// changes or snapshots.
func (s *Store) Remove(query string, force bool) (Removal, error) {
	// Deleting many changes takes long, so they are moved here and deleted once the lock is free.
	trash := s.path(stagingDir + "/removed-" + rand.Text())
	removal, err := s.remove(query, force, trash)
	return removal, errors.Join(err, removeAll(trash))
}

func (s *Store) remove(query string, force bool, trash string) (Removal, error) {
	s.records.Lock()
	defer s.records.Unlock()
	listing, env, err := s.find(query)
	if damage, ok := errors.AsType[*Damage](err); ok {
		if !force {
			return Removal{}, fmt.Errorf("%w; or remove it with --force", err)
		}
		env, err = Metadata{ID: EnvID(damage.Key)}, nil
	}
	if err != nil {
		return Removal{}, err
	}
	if names := listing.Names(env); len(names) > 1 && slices.Contains(names, Name(query)) {
		kept, err := s.dropOneName(listing, env, Name(query))
		return Removal{env.ID, kept}, err
	}
	if env.State == Running {
		return Removal{}, errRunning(env)
	}
	if s.pins.inUse(Digest(env.ID)) {
		return Removal{}, Errorf(ErrBusy, "%s is in use by a job; wait for it, or see `karapacectl jobs` and cancel it", env.Label())
	}
	if !force {
		if reason := s.worthKeeping(env); reason != "" {
			return Removal{}, Errorf(ErrBusy, "%s %s; use --force to remove it all the same", env.Label(), reason)
		}
	}
	// A GC with an age limit counts from now.
	now := time.Now()
	_ = os.Chtimes(s.objectPath(env.ManifestHash), now, now)
	for _, key := range env.Layers() {
		_ = os.Chtimes(s.layerPath(key), now, now)
	}
	if err := s.destroy(env.ID, trash, s.strandedSnapshots(listing, env)...); err != nil {
		return Removal{}, err
	}
	for _, alias := range listing.aliases.of(env.ID) {
		_ = s.setAlias(alias, EnvID{}) // An alias of nothing is ignored.
	}
	return Removal{ID: env.ID}, nil
}

// strandedSnapshots returns the steps that delete the snapshots which GC would
// never take: the format keeps one for as long as its base layer lives.
func (s *Store) strandedSnapshots(listing Listing, env Metadata) (steps []walStep) {
	if slices.ContainsFunc(listing.Environments, func(other Metadata) bool { return other.ID != env.ID && other.BaseLayer == env.BaseLayer }) {
		snapshots, _ := s.Snapshots(env) // An unreadable layer is for verify to report.
		for _, snapshot := range snapshots {
			steps = append(steps, walStep{RemoveFile: s.layerPath(snapshot.Key)})
		}
	}
	return steps
}

// destroy removes an environment's record and folder. The entry in the log is
// the point of no return: recovery finishes the removal. If trash is set, the
// changes are moved there for the caller to delete.
func (s *Store) destroy(id EnvID, trash string, also ...walStep) error {
	defer s.changed()
	op, err := s.logOperation(walDestroy, id, append(also, walStep{RemoveDir: s.envPath(id)}, walStep{RemoveFile: s.metadataPath(id)})...)
	if err == nil && trash != "" {
		_ = os.Rename(s.upperPath(id), trash) // If it stays, it goes with the folder.
	}
	if isFull(err) {
		// No room for the entry. In this order a crash leaves at worst a stray folder.
		err = removeDurably(s.notesPath(id))
	}
	if err != nil {
		return err
	}
	return op.runSteps()
}
