package store

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// NewEnvironment stores a manifest and returns the record of an environment
// made of it and of layers that are in the store. Adopt makes it visible.
func (s *Session) NewEnvironment(manifest Manifest, base LayerKey, dependencies []LayerKey, policy LayerKey) (Metadata, error) {
	manifest.IDScheme = idScheme
	digest, err := s.PutObject(manifest.Encode())
	env := Metadata{ManifestHash: digest, BaseLayer: base, DependencyLayers: dependencies, PolicyLayer: policy, CreatedAt: TimestampOf(time.Now())}
	env.ID = env.DeriveID()
	return env, err
}

// Claim says under which name an environment enters the store.
type Claim struct {
	// Name may be empty, to add none.
	Name   Name
	Origin Origin
	// MayDisplace decides whether the name may be taken from its holder. If it is
	// nil, it may. It runs under the store's lock on records, so it must be quick.
	MayDisplace func(holder Metadata) error
}

// Adoption tells what Adopt did.
type Adoption struct {
	Environment Metadata
	// Known is true if the store already had the environment.
	Known bool
	// Alias is set if the name was added to an environment that has another.
	Alias     Name
	Displaced []Displaced
}

// Notes returns what the user should be told.
func (a Adoption) Notes() []string {
	var notes []string
	if a.Alias != "" {
		notes = append(notes, fmt.Sprintf("%s has the same content as %s, so they are two names for one environment", a.Alias, a.Environment.Name))
	}
	for _, displaced := range a.Displaced {
		notes = append(notes, displaced.String())
	}
	return notes
}

// Adopt commits an environment whose layers and objects are in the store, and
// moves the name to it. A crash leaves all of that done or none of it. State and
// ref_count are local, so those in env are ignored.
func (s *Session) Adopt(env Metadata, claim Claim) (Adoption, error) {
	s.pin(Digest(env.ID))
	if err := s.requireWhole(env); err != nil {
		return Adoption{}, err
	}
	st := s.store
	st.records.Lock()
	defer st.records.Unlock()
	listing, err := st.list()
	if err != nil {
		return Adoption{}, err
	}
	rivals := slices.DeleteFunc(listing.Holders(claim.Name), func(holder Metadata) bool { return holder.ID == env.ID })
	for _, holder := range rivals {
		if claim.MayDisplace != nil {
			if err := claim.MayDisplace(holder); err != nil {
				return Adoption{}, err
			}
		}
	}
	var adoption Adoption
	var local Metadata
	if local, adoption.Known = listing.Get(env.ID); adoption.Known {
		if err := st.mayReplace(local, env); err != nil {
			return Adoption{}, err
		}
	}
	record := localRecord(env, local)
	switch {
	case claim.Name == "" || claim.Name == local.Name:
	case local.Name == "" || local.RefCount == 0 || hasKeptName(local):
		record.Name = claim.Name
	default:
		adoption.Alias = claim.Name
	}

	var move *operation
	if len(rivals) > 0 {
		if move, err = st.logOperation(walRebuild, env.ID); err != nil {
			return Adoption{}, err
		}
	}
	if err = st.commitRecord(record, local, claim.Origin); err == nil && adoption.Alias != "" {
		err = st.setAlias(adoption.Alias, env.ID)
	}
	if move != nil && err != nil {
		return Adoption{}, errors.Join(err, move.finish())
	}
	if move != nil {
		if adoption.Displaced, err = st.displace(env.ID); err == nil {
			err = move.finish()
		}
	}
	if err != nil {
		return Adoption{}, err
	}
	adoption.Environment, err = st.readMetadata(env.ID)
	return adoption, err
}

// localRecord joins an environment's content with what is local: local is zero for a new one.
func localRecord(env, local Metadata) Metadata {
	env.ShortID, env.Name, env.State, env.RefCount = env.ID.Short(), local.Name, local.State, max(local.RefCount, 1)
	if env.State == "" || env.State == Defined {
		if env.State = Built; env.BaseLayer.IsZero() {
			env.State = Defined
		}
	}
	if local.CreatedAt != "" {
		env.CreatedAt = local.CreatedAt
	}
	env.UpdatedAt = local.UpdatedAt
	return env
}

// requireWhole pins all that an environment names, and checks that it is there.
func (s *Session) requireWhole(env Metadata) error {
	manifest, err := s.Manifest(env)
	if err != nil {
		return err
	}
	for _, key := range env.Layers() {
		layer, err := s.Layer(key)
		if err == nil {
			err = s.requireObjects(layer.Objects()...)
		} else if key == env.PolicyLayer && isMissing(err) && !manifest.Checkable() {
			continue
		}
		if err != nil {
			return err
		}
	}
	s.pin(treeKey(env))
	return env.CheckID(manifest)
}

// mayReplace guards against other content under a known id, which the original
// makes when it rebuilds an environment.
func (s *Store) mayReplace(local, env Metadata) error {
	if local.DeriveID() == env.DeriveID() {
		return nil
	}
	if local.DeriveID() == local.ID {
		return Errorf(ErrIntegrity, "the remote has other content for environment %s than its id allows; push it again from a good copy", env.ID.Short())
	}
	if reason := s.worthKeeping(local); reason != "" {
		return Errorf(ErrBusy, "environment %s was rebuilt on the remote, but the local one %s; save that work and remove it first", local.Label(), reason)
	}
	return nil
}

// commitRecord writes the notes and then the metadata, which makes the environment visible.
func (s *Store) commitRecord(record, local Metadata, origin Origin) error {
	write := func() error {
		if err := s.note(record.ID, origin); err != nil || record.sum() == local.sum() {
			return err
		}
		return s.writeMetadata(record)
	}
	if exists(s.metadataPath(record.ID)) || s.isOurs(record.ID) {
		return write() // Each step stands alone, and there may be work in the folder.
	}
	created := walStep{RemoveDir: s.envPath(record.ID)}
	if exists(s.envPath(record.ID)) {
		created = walStep{RemoveFile: s.notesPath(record.ID)}
	}
	op, err := s.logOperation(walBuild, record.ID, created, walStep{RemoveFile: s.metadataPath(record.ID)})
	if err != nil {
		return err
	}
	if err := write(); err != nil {
		return errors.Join(err, op.runSteps())
	}
	return op.finish()
}
