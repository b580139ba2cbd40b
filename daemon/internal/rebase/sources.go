package rebase

import (
	"fmt"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/store"
)

// workSource is a version whose work is being carried. Its changes are held until the rebase ends.
type workSource struct {
	env     store.Metadata
	version history.Version
	changes *store.Changes
	// tars are its layers', of which the lowest baseLayers are not the user's.
	tars       []store.Digest
	baseLayers int
	// ownLayers are the indexes of those that the user made. One that they pushed may since have become part of the base.
	ownLayers []int
	// mayHoldMore is set if some of those may be the user's all the same, so that the version must not become mere history.
	mayHoldMore bool
	// changed is its tree with the uncommitted changes, or nil if there are none.
	changed *filetree.Tree
	// upper is the digest that their tar would have. It is zero unless a snapshot could be of that tar.
	upper store.Digest
}

func (s *workSource) hasWork() bool { return s.changed != nil || len(s.ownLayers) > 0 }

// ownLayers finds a version's layers that were the user's own, in it or in any earlier version.
func ownLayers(record history.Record, env store.Metadata, baseLayers int) (indexes []int) {
	for i, key := range env.TreeLayers() {
		wasOwn := func(v history.Version) bool { return slices.Contains(v.Layers[len(v.Layers)-v.OwnLayers:], key) }
		if i >= baseLayers || i > 0 && len(record.Seen) > 0 && slices.ContainsFunc(record.Versions, wasOwn) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func (r *rebase) openSources() error {
	current, _ := r.record.Current()

	for _, id := range append(slices.Clone(r.move.Leftovers), current.ID) {
		version, _ := r.record.Find(id)
		if err := r.openSource(version); err != nil {
			return err
		}
	}

	// Another job may have moved the name while this one waited for the changes.
	holder, err := r.Session.Find(string(r.move.Name))
	if err != nil || r.rehearsal {
		return err
	}
	return catalog.RequireHolder(r.move.Name, current.ID)(holder)
}

func (r *rebase) openSource(version history.Version) error {
	env, err := r.Session.Find(version.ID.String())
	if err == nil && !r.rehearsal {
		err = env.CheckRestorable()
	}
	if err != nil {
		return err
	}

	source := &workSource{env: env, version: version, baseLayers: BaseLayers(r.Task, r.record, version, env)}
	source.ownLayers = ownLayers(r.record, env, source.baseLayers)
	if source.mayHoldMore = source.baseLayers > 1 && r.record.Unexplained(version); source.mayHoldMore {
		r.notes = append(r.notes, fmt.Sprintf("no record says who made the lowest %s of %s, so they are taken for its base, and are not carried",
			reply.Count(source.baseLayers, "layer"), env.ID.Short()))
	}
	if r.move.back != nil {
		r.move.back.narrow(source)
	}
	if source.tars, err = r.Session.Tars(env); err != nil {
		return err
	}
	if source.changes, err = r.Session.OpenChanges(r.Ctx, env); err != nil {
		return err
	}
	r.sources = append(r.sources, source)

	if !r.Session.Store().HasChanges(env.ID) {
		return nil
	}
	if env.MadeByOriginal() {
		return store.Errorf(store.ErrInvalid, "the original Karapace made %s without a whole root file system, "+
			"so its changes cannot be carried; `karapacectl pull` keeps them in the earlier version", env.Label())
	}

	return r.readChanges(source)
}

// readChanges leaves the files' content where it is, so that it is copied only once.
func (r *rebase) readChanges(source *workSource) error {
	committed, err := r.forest.Stack(source.tars)
	if err != nil {
		return err
	}
	changed, captured, err := r.forest.WithChanges(committed, source.changes)
	r.notes = append(r.notes, reply.LeftOut(captured.Report)...)
	if err != nil || captured.Entries == 0 {
		return err
	}
	source.changed = changed

	snapshots, err := r.Session.Store().Snapshots(source.env)
	if err == nil && len(snapshots) > 0 && !r.rehearsal {
		source.upper, err = source.changes.Sum(r.Ctx)
	}
	return err
}

// handover says that a source's work has been carried. It fails if a command has
// run in it meanwhile, since what that wrote would be missing from the new version.
func (r *rebase) handover(source *workSource) (*store.Handover, error) {
	// A snapshot of the very changes or layers that were carried is no reason to keep the old version.
	carried := append(slices.Clone(source.tars[min(source.baseLayers, len(source.tars)):]), source.upper)

	handover, err := source.changes.Handover(carried...)
	if handover != nil && source.mayHoldMore {
		return nil, nil
	}
	if handover != nil || err != nil {
		return handover, err
	}

	now, err := r.Session.Find(source.env.ID.String())
	if err == nil && now.UpdatedAt != source.env.UpdatedAt {
		err = store.Errorf(store.ErrBusy, "%s was used while its work was being carried; try again", source.env.Label())
	}
	return nil, err
}
