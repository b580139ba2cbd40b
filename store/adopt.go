package store

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"karapace.org/karapace/store/internal/wal"
)

// NewEnvironment stores a manifest and returns the record of an environment
// made of it and of layers that are in the store. Adopt makes it visible.
func (s *Session) NewEnvironment(
	manifest Manifest, base LayerKey, dependencies []LayerKey, policy LayerKey,
) (Metadata, error) {
	manifest.IDScheme = idScheme
	digest, err := s.PutObject(manifest.Encode())
	env := Metadata{
		ManifestHash: digest, BaseLayer: base, DependencyLayers: dependencies, PolicyLayer: policy,
		CreatedAt: TimestampOf(time.Now()),
	}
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
	// Imported says that the layers come from something that the user still has, such as an image
	// or a file. Without that or an Origin, a dependency layer counts as their only copy of some work.
	Imported bool
	// NoManifest accepts an environment without its manifest object, which the protocol's text does not have pushed.
	// It counts only for an id of the original's kind, which does not cover the manifest.
	NoManifest bool
	// Handover, which may be nil, says that the environment has taken over the work of the name's holder.
	Handover *Handover
	// Upper, which may be empty, is a folder in staging that becomes the environment's changes, in the same
	// step as the name moves. Adopt then fails with ErrBusy if it has changes, or if Handover no longer holds.
	Upper string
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
		notes = append(notes, fmt.Sprintf("%s has the same content as %s, so they are two names for one environment",
			a.Alias, a.Environment.Name))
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
	if err := s.requireWhole(env, claim.NoManifest && env.MadeByOriginal()); err != nil {
		return Adoption{}, err
	}
	s.mendTree(env)
	if claim.Upper != "" {
		if err := syncFileSystem(claim.Upper); err != nil {
			return Adoption{}, err
		}
	}

	s.store.records.Lock()
	defer s.store.records.Unlock()

	plan, err := s.store.planAdoption(env, claim)
	if err != nil {
		return Adoption{}, err
	}
	displaced, err := s.store.carryOut(plan)
	if err != nil {
		return Adoption{}, err
	}

	adopted, err := s.store.readMetadata(env.ID)
	wasKnown := !plan.local.ID.IsZero()
	return Adoption{Environment: adopted, Known: wasKnown, Alias: plan.alias, Displaced: displaced}, err
}

// adoptionPlan is what Adopt will write.
type adoptionPlan struct {
	claim Claim
	// record is the environment's metadata to be, and local what the store has now, or zero.
	record, local Metadata
	// alias is the claimed name, if the record keeps another.
	alias Name
	// losers hold the claimed name now.
	losers []Metadata
}

// planAdoption makes every refusal, before anything is written.
func (s *Store) planAdoption(env Metadata, claim Claim) (adoptionPlan, error) {
	listing, err := s.listAtRest()
	if err != nil {
		return adoptionPlan{}, err
	}

	plan := adoptionPlan{claim: claim}
	plan.losers = slices.DeleteFunc(listing.Holders(claim.Name), func(holder Metadata) bool {
		return holder.ID == env.ID
	})
	if claim.MayDisplace != nil {
		for _, holder := range plan.losers {
			if err := claim.MayDisplace(holder); err != nil {
				return adoptionPlan{}, err
			}
		}
	}

	local, known := listing.Get(env.ID)
	if known {
		if err := s.mayReplace(listing, local, env); err != nil {
			return adoptionPlan{}, err
		}
	}

	plan.local, plan.record = local, localRecord(env, local)
	switch {
	case claim.Name == "" || claim.Name == local.Name:
	case local.Name == "" || local.RefCount == 0 || hasKeptName(local):
		plan.record.Name = claim.Name
	default:
		plan.alias = claim.Name
	}
	return plan, s.checkNewUpper(plan)
}

// carryOut writes a plan. The point of no return is the write that gives the
// environment its name: after that, recovery finishes the move.
func (s *Store) carryOut(plan adoptionPlan) ([]Displaced, error) {
	if len(plan.losers) == 0 && plan.claim.Upper == "" {
		return nil, s.publish(plan)
	}

	for _, loser := range plan.losers {
		if err := s.noteHandover(loser, plan.claim.Handover); err != nil {
			return nil, err
		}
	}
	move, err := s.logOperation(wal.Rebuild, plan.record.ID)
	if err != nil {
		return nil, err
	}

	err = s.parkNewUpper(plan)
	if err == nil {
		err = s.publish(plan)
	}
	if err != nil {
		return nil, errors.Join(err, s.discardParkedUppers(plan.record.ID), move.finish())
	}

	displaced, err := s.completeNameMove(plan.record.ID)
	if err != nil {
		return nil, err
	}
	return displaced, move.finish()
}

// publish makes the environment visible under the claimed name.
func (s *Store) publish(plan adoptionPlan) error {
	if err := s.commitRecord(plan); err != nil || plan.alias == "" {
		return err
	}
	return s.setAlias(plan.alias, plan.record.ID)
}

// localRecord joins an environment's content with what is local: local is zero for a new one.
func localRecord(env, local Metadata) Metadata {
	env.ShortID = env.ID.Short()
	env.Name = local.Name
	env.RefCount = max(local.RefCount, 1)
	env.CreatedAt = cmp.Or(local.CreatedAt, env.CreatedAt)
	env.UpdatedAt = local.UpdatedAt

	switch {
	case local.State != "" && local.State != Defined:
		env.State = local.State
	case env.BaseLayer.IsZero():
		env.State = Defined
	default:
		env.State = Built
	}
	return env
}

// requireWhole pins all that an environment names, and checks that it is there.
func (s *Session) requireWhole(env Metadata, mayLackManifest bool) error {
	manifest, err := s.Manifest(env)
	if err != nil && (!mayLackManifest || !isMissing(err)) {
		return err
	}

	for _, key := range env.Layers() {
		layer, err := s.Layer(key)
		if key == env.PolicyLayer && isMissing(err) && !manifest.Checkable() && env.MadeByOriginal() {
			continue // The original pushes and pulls without it.
		}
		if err != nil {
			return err
		}
		if err := s.requireObjects(layer.Objects()...); err != nil {
			return err
		}
	}

	s.pin(treeKey(env))
	return env.CheckID(manifest)
}

// mayReplace guards against other content under a known id, which the original
// makes when it rebuilds an environment.
func (s *Store) mayReplace(listing Listing, local, env Metadata) error {
	if local.DeriveID() == env.DeriveID() {
		return nil
	}
	if !local.MadeByOriginal() {
		return Errorf(ErrIntegrity,
			"the remote has other content for environment %s than its id allows; push it again from a good copy",
			env.ID.Short())
	}
	if reason := s.reasonToKeep(listing, local); reason != "" {
		return Errorf(ErrBusy,
			"environment %s was rebuilt on the remote, but the local one %s; save that work and remove it first",
			local.Label(), reason)
	}
	return nil
}

// commitRecord writes the notes and then the metadata, which makes the environment visible.
func (s *Store) commitRecord(plan adoptionPlan) error {
	id := plan.record.ID
	write := func() error {
		err := s.updateNotes(id, func(n *notes) {
			n.addOrigin(plan.claim.Origin)
			n.HasCopy = n.HasCopy || plan.claim.Imported
			n.NoManifest = n.NoManifest || plan.claim.NoManifest
			n.Spared = false
		})
		if err != nil || plan.record.sum() == plan.local.sum() {
			return err
		}
		return s.writeMetadata(plan.record)
	}
	if exists(s.metadataPath(id)) || s.isOurs(id) {
		return write() // Each step stands alone, and there may be work in the folder.
	}

	// A rollback takes away only what this has made.
	created := walStep{RemoveDir: s.envPath(id)}
	if exists(s.envPath(id)) {
		created = walStep{RemoveFile: s.notesPath(id)}
	}
	op, err := s.logOperation(wal.Build, id, created, walStep{RemoveFile: s.metadataPath(id)})
	if err != nil {
		return err
	}
	if err := write(); err != nil {
		return errors.Join(err, op.runSteps())
	}
	return op.finish()
}
