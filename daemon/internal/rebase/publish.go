package rebase

import (
	"fmt"
	"io"
	"log/slog"
	"slices"

	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// publish moves the name to what carry worked out.
func (r *rebase) publish() (_ Moved, err error) {
	if r.target, err = r.catalog.Place(r.Session, r.move.Name, r.target); err != nil {
		return Moved{}, err
	}

	var report carry.Report
	if r.carrier != nil {
		r.working, report = r.carrier.Finish(r.working)
	}

	r.move.Version.Conflicts = r.conflictsAfter(report)

	move := r.moveName
	if r.target.ID == r.holder().env.ID {
		move = r.replaceChanges
	}
	env, err := move()
	if err != nil {
		return Moved{}, err
	}

	r.retireLeftovers(report)
	return Moved{Environment: env, Changed: true, Report: report, Notes: append(reportNotes(r.move.Name, report), r.notes...)}, nil
}

func (r *rebase) hasChanges() bool { return r.working != nil && r.working.Differs(r.committed) }

func (r *rebase) version() history.Version {
	version := r.move.Version
	if r.move.Pulled != nil {
		version.Links = r.holder().version.LinksAfter(*r.move.Pulled)
	}

	version.OwnLayers = len(r.target.TreeLayers()) - len(r.move.Base.TreeLayers())
	if version.OwnLayers > 0 {
		version.Parent = r.move.Base.ID
	}
	version.OwnLayers += r.move.Version.OwnLayers
	for _, source := range r.sources {
		version.Carried = append(version.Carried, source.env.ID)
	}
	return version
}

func (r *rebase) moveName() (store.Metadata, error) {
	holder := r.holder()
	claim := store.Claim{Name: r.move.Name, MayDisplace: catalog.RequireHolder(r.move.Name, holder.env.ID)}

	// Carried layers exist nowhere else, so such a version must not pass for one that can be had again.
	isBase := len(r.target.TreeLayers()) == len(r.move.Base.TreeLayers())
	switch {
	case !isBase:
	case r.move.back != nil:
		claim.Origin = r.move.back.origin
	case r.move.Pulled != nil:
		claim.Origin = r.move.Pulled.Origin()
	default:
		claim.Imported = true
	}

	if r.working != nil {
		if _, err := trees.Rootfs(r.Task, r.target); err != nil {
			return store.Metadata{}, err
		}
	}
	if r.hasChanges() {
		claim.Upper = r.scratch + "/upper"
		r.Progress("carry", 0, 0)
		if err := r.working.UnpackOver(r.Ctx, claim.Upper, r.committed); err != nil {
			return store.Metadata{}, err
		}
	}

	aliases, err := r.aliasesToMove()
	if err == nil {
		err = r.vacateTarget()
	}
	if err == nil {
		claim.Handover, err = r.handover(holder)
	}
	if err == nil {
		err = r.Ctx.Err()
	}
	if err != nil {
		return store.Metadata{}, err
	}

	adoption, err := r.catalog.Adopt(r.Session, r.target, claim, r.version(), catalog.Alone)
	if err != nil {
		return store.Metadata{}, err
	}

	r.moveAliases(aliases, &adoption)
	r.noteAdoption(adoption)
	if _, unpacked := r.Session.Store().Tree(r.target); unpacked {
		_ = r.Session.LinkLower(adoption.Environment) // The first command to run links it otherwise.
	}
	return adoption.Environment, nil
}

// vacateTarget empties the changes that the target still has from an earlier
// time under this name, as after a rollback. They become a snapshot first.
func (r *rebase) vacateTarget() error {
	if !r.Session.Store().HasChanges(r.target.ID) {
		return nil
	}
	env, err := r.Session.Find(r.target.ID.String())
	if err != nil {
		return err
	}

	var changes *store.Changes
	if i := slices.IndexFunc(r.sources, func(s *workSource) bool { return s.env.ID == env.ID }); i >= 0 {
		changes = r.sources[i].changes
	} else {
		if changes, err = r.Session.OpenChanges(r.Ctx, env); err != nil {
			return err
		}
		defer changes.Close()
	}

	if _, err := changes.Restore(r.Ctx, nil, "the changes before the name came back to this version", io.Discard); err != nil {
		return err
	}
	r.notes = append(r.notes, fmt.Sprintf("the changes that you made on this version before are in `karapacectl snapshots %s`", r.move.Name))
	return nil
}

// aliasesToMove returns the holder's other names that follow the same tag. They share its changes, and go on doing so.
func (r *rebase) aliasesToMove() (aliases []store.Name, err error) {
	listing, err := r.Session.Store().List()
	if err != nil || r.move.Pulled == nil {
		return nil, err
	}

	env, _ := listing.Get(r.holder().env.ID)
	for _, name := range listing.Names(env) {
		record, err := r.catalog.Read(name)
		if err != nil {
			return nil, err
		}

		version, _ := record.Current()
		if link, found := version.Upstream(); found && name != r.move.Name && link.Same(r.move.Pulled.Tag) {
			aliases = append(aliases, name)
		}
	}
	return aliases, nil
}

// moveAliases follows the move that counts. A name that fails to move keeps the old version and all its work.
func (r *rebase) moveAliases(aliases []store.Name, adoption *store.Adoption) {
	for _, name := range aliases {
		old, err := r.Session.Find(string(name))
		if err != nil {
			continue
		}

		// Taking a name changed the old version's record, so the hold on its changes is taken again.
		holder := r.holder()
		holder.changes.Close()
		reopened, err := r.Session.OpenChanges(r.Ctx, old)
		if err != nil {
			r.sources = r.sources[:len(r.sources)-1]
			return
		}
		holder.env, holder.changes = old, reopened

		claim := store.Claim{Name: name, MayDisplace: catalog.RequireHolder(name, old.ID)}
		claim.Handover, _ = r.handover(holder) // Without one, the old version is kept.

		followed, err := r.catalog.Adopt(r.Session, adoption.Environment, claim, r.version(), catalog.Along)
		if err != nil {
			r.notes = append(r.notes, fmt.Sprintf("its other name %s stays on the old version: %v", name, err))
			continue
		}
		adoption.Displaced = followed.Displaced
		r.notes = append(r.notes, fmt.Sprintf("its other name %s has moved with it", name))
	}
}

// noteAdoption leaves out that the old version is left for GC, which is the rule here.
func (r *rebase) noteAdoption(adoption store.Adoption) {
	adoption.Displaced = slices.DeleteFunc(adoption.Displaced, func(d store.Displaced) bool { return d.KeptAs == "" })
	r.notes = append(r.notes, adoption.Notes()...)
}

// replaceChanges is for a name that stays on its version, and only gains the changes of leftovers.
func (r *rebase) replaceChanges() (store.Metadata, error) {
	holder := r.holder()

	var layers []layertar.Opener
	if r.hasChanges() {
		text, spool, err := r.Spool(func(w io.Writer) error { return r.working.WriteLayer(r.Ctx, w, r.committed) })
		if err != nil {
			return store.Metadata{}, err
		}
		defer spool.Close()
		layers = append(layers, func() (io.ReadCloser, error) { return io.NopCloser(text), nil })
	}

	if _, err := r.handover(holder); err != nil {
		return store.Metadata{}, err
	}
	if r.working != nil {
		saved, err := holder.changes.Restore(r.Ctx, layers, "the changes before an update added those of an earlier version", io.Discard)
		if err != nil {
			return store.Metadata{}, err
		}
		if saved != nil {
			r.notes = append(r.notes, "the changes that it had before are kept as snapshot "+saved.Short())
		}
	}

	// Should this entry be lost, the next update carries the same changes again, to no effect.
	if err := r.catalog.Note(r.move.Name, r.target, r.version()); err != nil {
		r.notes = append(r.notes, fmt.Sprintf("that is not in its history yet: %v", err))
	}
	return holder.env, nil
}

// retireLeftovers makes history of the earlier versions whose work has been carried. One that stays costs only room.
func (r *rebase) retireLeftovers(report carry.Report) {
	// The side of a conflict that is nowhere now may have been a leftover's.
	incomplete := slices.ContainsFunc(report.Conflicts, func(c carry.Conflict) bool {
		return c.Beside == "" && c.Kind != carry.DeletedByBase
	})

	for _, source := range r.sources {
		if !slices.Contains(r.move.Leftovers, source.env.ID) || source.env.ID == r.target.ID {
			continue
		}
		r.notes = append(r.notes, "it has the work that was left behind in "+source.env.Label())
		if incomplete {
			r.notes = append(r.notes, source.env.Label()+" stays, because you have since deleted files that it may have changed")
			continue
		}

		handover, err := r.handover(source)
		if err == nil && handover != nil {
			_, err = r.Session.Retire(handover)
		}
		if err != nil {
			slog.Warn("could not drop a version whose work was carried", "env", source.env.ID.Short(), "error", err)
		}
	}
}
