package store

import (
	"os"
	"slices"
	"strings"

	"karapace.org/karapace/store/internal/upperdir"
	"karapace.org/karapace/store/layertar"
)

// This file decides whether an environment holds the only copy of something that
// the user made. GC, a moving name and rm all ask reasonToKeep. In doubt it keeps.

// Handover says that a version's work is all in its successor, so that it can
// become mere history. It holds until somebody writes to the version's changes.
type Handover struct {
	from EnvID
	work handedOver
}

// handedOver is the part of a dropped environment that needs no keeping.
type handedOver struct {
	// Changes is the fingerprint of the upper folder.
	Changes Digest `json:"changes"`
	// Snapshots are tars.
	Snapshots []Digest `json:"snapshots"`
	// Layers covers the layers that were committed here.
	Layers bool `json:"layers"`
}

// Handover is for a caller that has put these changes, the environment's own layers
// and the snapshots with these tars into a successor. It goes into that one's Claim.
// It is nil if a command has run since OpenChanges, and so may have written more.
func (c *Changes) Handover(snapshotTars ...Digest) (*Handover, error) {
	st := c.session.store
	defer st.lockRest(c.env.ID)()

	now, err := st.readMetadata(c.env.ID)
	if err != nil || now.State == Running || now.UpdatedAt != c.opened.UpdatedAt {
		return nil, err
	}

	fingerprint, known := st.fingerprint(now.ID)
	if !known {
		return nil, nil
	}
	return &Handover{from: now.ID, work: handedOver{Changes: fingerprint, Snapshots: snapshotTars, Layers: true}}, nil
}

// Retire drops a version that had stayed as NAME-ID for the sake of work that is now handed
// over. It does nothing if the handover is nil or no longer holds, or if there is more to keep.
func (s *Session) Retire(handover *Handover) (dropped bool, err error) {
	if handover == nil {
		return false, nil
	}
	st := s.store
	st.records.Lock()
	defer st.records.Unlock()

	listing, err := st.listAtRest()
	env, found := listing.Get(handover.from)
	if !found || !hasKeptName(env) || len(listing.Names(env)) > 1 || !st.stillHolds(handover, env) {
		return false, err
	}
	if err := st.noteHandover(env, handover); err != nil {
		return false, err
	}

	env.Name, env.RefCount = "", 0
	if st.reasonToKeep(listing, env) != "" {
		return false, nil
	}
	err = st.writeMetadata(env)
	return err == nil, err
}

func (s *Store) stillHolds(handover *Handover, env Metadata) bool {
	if handover == nil || handover.from != env.ID || env.State == Running {
		return false
	}
	return s.upperIs(env.ID, handover.work.Changes)
}

// fingerprint identifies the present state of an upper folder, if all of it can be seen.
func (s *Store) fingerprint(id EnvID) (fingerprint Digest, known bool) {
	if !s.HasChanges(id) {
		return Sum(nil), true
	}
	upper, err := os.Open(s.upperPath(id))
	if err != nil {
		return Digest{}, false
	}
	defer upper.Close()

	hasher := NewHasher()
	err = upperdir.Fingerprint(hasher, upper)
	return Digest(hasher.Sum(nil)), err == nil
}

func (s *Store) upperIs(id EnvID, want Digest) bool {
	fingerprint, known := s.fingerprint(id)
	return known && fingerprint == want
}

// noteHandover is the first step in taking a name. It replaces whatever an
// earlier move noted, since the environment may have been in use again since.
func (s *Store) noteHandover(loser Metadata, handover *Handover) error {
	var work *handedOver
	if s.stillHolds(handover, loser) {
		work = &handover.work
	} else if fingerprint, only := s.onlyCaches(loser); only {
		work = &handedOver{Changes: fingerprint}
	}

	if work == nil && s.readNotes(loser.ID).HandedOver == nil {
		return nil
	}
	return s.updateNotes(loser.ID, func(n *notes) { n.HandedOver = work })
}

// onlyCaches reports changes that nobody would miss.
func (s *Store) onlyCaches(env Metadata) (fingerprint Digest, only bool) {
	rootfs, unpacked := s.Tree(env)
	if !unpacked || env.State == Running || !s.HasChanges(env.ID) || s.checkUpper(env) != nil {
		return Digest{}, false
	}

	upper, err := os.Open(s.upperPath(env.ID))
	if err != nil {
		return Digest{}, false
	}
	defer upper.Close()
	lower, err := os.Open(rootfs)
	if err != nil {
		return Digest{}, false
	}
	defer lower.Close()

	if !upperdir.HoldsOnlyCaches(upper, lower, layertar.IsCache) {
		return Digest{}, false
	}
	return s.fingerprint(env.ID)
}

// isOnlyHistory reports a dropped environment that GC may take. By the format that
// is any, and so it is for those that only the original has had, whose upper is never empty.
func (s *Store) isOnlyHistory(others Listing, env Metadata) bool {
	if env.RefCount > 0 || env.State == Running || env.State == Archived {
		return false
	}
	onlyOriginals := !s.isOurs(env.ID) && env.MadeByOriginal()
	return onlyOriginals || s.reasonToKeep(others, env) == ""
}

// reasonToKeep says why an environment must not go unasked, or returns "".
func (s *Store) reasonToKeep(others Listing, env Metadata) string {
	if env.State == Running || env.State == Frozen || env.State == Archived {
		return "is " + strings.ToLower(string(env.State))
	}
	if !env.MadeByOriginal() && !exists(s.envPath(env.ID)) {
		return "may have changes in its folder " + s.envPath(env.ID) + ", which is missing"
	}

	noted := s.readNotes(env.ID)
	var handed handedOver
	if env.RefCount == 0 && noted.HandedOver != nil {
		handed = *noted.HandedOver
	}

	if s.HasChanges(env.ID) && (handed.Changes.IsZero() || !s.upperIs(env.ID, handed.Changes)) {
		return "has changes"
	}

	tars, err := s.snapshotTars(env)
	if slices.ContainsFunc(tars, func(tar Digest) bool { return !slices.Contains(handed.Snapshots, tar) }) {
		return "has snapshots"
	}
	if err != nil {
		return "may have snapshots among the damaged layers"
	}

	if !handed.Layers && !noted.existsElsewhere() && s.hasOnlyCopyOfTopLayer(others, env) {
		return "has committed work that was never pushed or saved"
	}
	return ""
}

func (n notes) existsElsewhere() bool { return n.HasCopy || len(n.Origins) > 0 }

// snapshotTars leaves out those that are only history, and includes those whose layer files have been lost.
func (s *Store) snapshotTars(env Metadata) (tars []Digest, err error) {
	snapshots, err := s.Snapshots(env)
	for _, layer := range s.markedSnapshots(env) {
		snapshots = append(snapshots, Snapshot{layer.Key(), layer})
	}
	if len(snapshots) == 0 {
		return nil, err
	}

	notes := s.snapshotNotes(env.ID)
	for _, snapshot := range snapshots {
		if notes[snapshot.Key].Kind != Superseded {
			tars = append(tars, snapshot.Layer.TarHash)
		}
	}
	return tars, err
}

// hasOnlyCopyOfTopLayer looks for the layer that the latest commit --as added, in
// an environment that was made from this one, or as a snapshot of the one that this was made from.
func (s *Store) hasOnlyCopyOfTopLayer(others Listing, env Metadata) bool {
	if len(env.DependencyLayers) == 0 || env.MadeByOriginal() {
		return false
	}
	top := env.DependencyLayers[len(env.DependencyLayers)-1]
	layer, _, _ := s.readLayer(top) // If it is unreadable, no snapshot will match.

	return !slices.ContainsFunc(others.Environments, func(other Metadata) bool {
		if other.ID == env.ID || other.BaseLayer != env.BaseLayer {
			return false
		}
		if slices.Contains(other.DependencyLayers, top) {
			return other.RefCount > 0 || s.readNotes(other.ID).existsElsewhere()
		}
		return other.RefCount > 0 && exists(s.layerPath(NewSnapshot(other, layer.TarHash).Key()))
	})
}
