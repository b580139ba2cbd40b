package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"karapace.org/karapace/store/internal/wal"
)

// Removal tells what Remove did.
type Removal struct {
	ID EnvID
	// KeptAs is set if only a name was removed, because the environment has this other one.
	KeptAs Name
}

// Remove deletes an environment with its changes, and leaves its layers to GC.
// Without force it refuses one that is frozen, archived or damaged, or has
// changes or snapshots, or holds the only copy of committed work.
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
	damage, isDamaged := errors.AsType[*Damage](err)
	switch {
	case isDamaged && force:
		env = Metadata{ID: EnvID(damage.Key)}
	case isDamaged:
		return Removal{}, fmt.Errorf("%w; or remove it with --force", err)
	case err != nil:
		return Removal{}, err
	}

	if names := listing.Names(env); len(names) > 1 && slices.Contains(names, Name(query)) {
		kept, err := s.dropOneName(listing, env, Name(query))
		return Removal{env.ID, kept}, err
	}
	if err := s.checkRemovable(listing, env, force); err != nil {
		return Removal{}, err
	}
	s.restartAgeLimit(env)

	// The format keeps a snapshot as long as its base layer lives, so there GC would never take them.
	var snapshots []walStep
	sharesBase := func(other Metadata) bool { return other.ID != env.ID && other.BaseLayer == env.BaseLayer }
	if slices.ContainsFunc(listing.Environments, sharesBase) {
		snapshots = s.snapshotRemovals(env)
	}
	if err := s.destroy(env.ID, trash, snapshots...); err != nil {
		return Removal{}, err
	}

	for _, alias := range listing.aliases.of(env.ID) {
		_ = s.setAlias(alias, EnvID{}) // The next listing drops an alias of nothing.
	}
	return Removal{ID: env.ID}, nil
}

func (s *Store) checkRemovable(listing Listing, env Metadata, force bool) error {
	switch {
	case env.State == Running:
		return errRunning(env)
	case s.pins.InUse(Digest(env.ID)):
		return Errorf(ErrBusy, "%s is in use by a job; wait for it, or see `karapacectl jobs` and cancel it",
			env.Label())
	case force:
		return nil
	}

	if reason := s.reasonToKeep(listing, env); reason != "" {
		return Errorf(ErrBusy, "%s %s; use --force to remove it all the same", env.Label(), reason)
	}
	return nil
}

// restartAgeLimit makes a GC with an age limit count from now for what an environment leaves behind.
func (s *Store) restartAgeLimit(env Metadata) {
	now := time.Now()
	_ = os.Chtimes(s.objectPath(env.ManifestHash), now, now)
	for _, key := range env.Layers() {
		_ = os.Chtimes(s.layerPath(key), now, now)
	}
}

// snapshotRemovals returns the steps that delete an environment's snapshots.
func (s *Store) snapshotRemovals(env Metadata) (steps []walStep) {
	snapshots, _ := s.Snapshots(env) // An unreadable layer is for verify to report.
	for _, snapshot := range snapshots {
		steps = append(steps, walStep{RemoveFile: s.layerPath(snapshot.Key)})
	}
	return steps
}

// destroy removes an environment's record and folder. The entry in the log is
// the point of no return: recovery finishes the removal. If trash is set, the
// changes are moved there for the caller to delete.
func (s *Store) destroy(id EnvID, trash string, also ...walStep) error {
	defer s.changed()
	steps := append(also, walStep{RemoveDir: s.envPath(id)}, walStep{RemoveFile: s.metadataPath(id)})
	op, err := s.logOperation(wal.Destroy, id, steps...)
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
