package store

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"karapace.org/karapace/store/durable"
)

// This file moves a name from one environment to another.

// Displaced is an environment that gave its name to a newer one.
type Displaced struct {
	ID EnvID
	// KeptAs is its name now. If it has none, it is left for GC.
	KeptAs Name
	Reason string
}

func (d Displaced) String() string {
	if d.KeptAs == "" {
		return fmt.Sprintf("the earlier version %s is left for gc", d.ID.Short())
	}
	return fmt.Sprintf("the earlier version %s, so it stays as %s", d.Reason, d.KeptAs)
}

// keptName is <name>-<short_id>, cut to fit.
func keptName(env Metadata) Name {
	suffix := "-" + env.ID.Short()
	return env.Name[:min(len(env.Name), maxNameLength-len(suffix))] + Name(suffix)
}

func hasKeptName(env Metadata) bool { return strings.HasSuffix(string(env.Name), "-"+env.ID.Short()) }

// resumeNameMove finishes a move that a crash cut short. If the new holder was
// rolled back or never got the name, there is nothing to take from anyone.
func (s *Store) resumeNameMove(op *operation) error {
	if id, err := ParseEnvID(op.entry.EnvID); err == nil {
		if _, err := s.completeNameMove(id); err != nil {
			return err
		}
	}
	return op.finish()
}

// completeNameMove gives an environment the changes that came with its name, and
// takes its names from all others. It can be repeated.
func (s *Store) completeNameMove(id EnvID) ([]Displaced, error) {
	listing, err := s.list()
	if err != nil {
		return nil, err
	}
	winner, found := listing.Get(id)
	if !found || !s.isOurs(id) {
		return nil, s.discardParkedUppers(id)
	}

	names := listing.Names(winner)
	if err := s.installParkedUpper(id, names); err != nil {
		return nil, err
	}

	var displaced []Displaced
	for _, env := range listing.Environments {
		if env.ID == id || !slices.Contains(names, env.Name) {
			continue
		}
		loser, err := s.displace(listing, env)
		if err != nil {
			return nil, err
		}
		displaced = append(displaced, loser)
	}
	return displaced, s.setAlias(winner.Name, EnvID{})
}

// displace takes an environment's first name. It is dropped, unless there is a reason to keep it.
func (s *Store) displace(listing Listing, env Metadata) (Displaced, error) {
	if len(listing.Names(env)) > 1 {
		other, err := s.dropOneName(listing, env, env.Name)
		return Displaced{ID: env.ID, KeptAs: other, Reason: "has another name"}, err
	}

	dropped := env
	dropped.Name, dropped.RefCount = "", 0
	reason := s.reasonToKeep(listing, dropped)
	if reason == "" {
		return Displaced{ID: env.ID}, s.writeMetadata(dropped)
	}

	env.Name = keptName(env)
	return Displaced{ID: env.ID, KeptAs: env.Name, Reason: reason}, s.writeMetadata(env)
}

// Changes that come with a name wait in env/<id>/upper-for-<name>. They become
// the upper folder if the environment gets that name, and are deleted if not.
const parkedUpperPrefix = "upper-for-"

// checkNewUpper refuses Claim.Upper where it would replace work, or leave some behind.
func (s *Store) checkNewUpper(plan adoptionPlan) error {
	claim := plan.claim
	switch {
	case claim.Upper == "":
		return nil
	case claim.Name == "":
		return Errorf(ErrInvalid, "changes can come only with a name")
	case plan.local.State == Running:
		return errRunning(plan.local)
	case s.HasChanges(plan.record.ID):
		return Errorf(ErrBusy, "%s has changes of its own; commit or remove it first", plan.record.ID.Short())
	}

	for _, loser := range plan.losers {
		if claim.Handover != nil && !s.stillHolds(claim.Handover, loser) {
			return Errorf(ErrBusy, "%s was used in the meantime, so nothing was changed; try again", loser.Label())
		}
	}
	return nil
}

func (s *Store) parkNewUpper(plan adoptionPlan) error {
	if plan.claim.Upper == "" {
		return nil
	}

	folder := s.envPath(plan.record.ID)
	if err := durable.MkdirAll(folder, privateDir); err != nil {
		return err
	}
	if err := os.Rename(plan.claim.Upper, folder+"/"+parkedUpperPrefix+string(plan.claim.Name)); err != nil {
		return err
	}
	return durable.SyncDir(folder)
}

func (s *Store) installParkedUpper(id EnvID, names []Name) error {
	for _, name := range names {
		parked := s.envPath(id) + "/" + parkedUpperPrefix + string(name)
		if !exists(parked) {
			continue
		}

		// Only an empty folder can be removed like this.
		if err := ignoreMissing(os.Remove(s.upperPath(id))); err != nil {
			return err
		}
		if err := os.Rename(parked, s.upperPath(id)); err != nil {
			return err
		}
		s.sealUpper(id)
		return durable.SyncDir(s.envPath(id))
	}
	return s.discardParkedUppers(id)
}

func (s *Store) discardParkedUppers(id EnvID) error {
	names, err := namesIn(s.envPath(id))
	if err != nil {
		return err
	}
	for _, name := range names {
		if !strings.HasPrefix(name, parkedUpperPrefix) {
			continue
		}
		if err := removeDurably(s.envPath(id) + "/" + name); err != nil {
			return err
		}
		_ = os.Remove(s.envPath(id)) // It goes only if it was made for nothing else.
	}
	return nil
}
