package update

import (
	"errors"
	"fmt"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/rebase"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer"
)

// rollback is one move of a name to a version in its history.
type rollback struct {
	*Updater
	name store.Name
	from store.EnvID
	to   history.Version
	opts dbusapi.RollbackOptions
}

// Rollback moves a name back. mayPull is asked if the version has to be fetched again.
func (u *Updater) Rollback(caller jobs.Caller, query, which string, opts dbusapi.RollbackOptions, mayPull func() error) (*jobs.Job, error) {
	if _, err := u.Catalog.FindSurely(query); err != nil {
		return nil, err
	}
	record, err := u.Catalog.RecordOf(query)
	if err != nil {
		return nil, err
	}
	target, err := rollbackTarget(record, which)
	if err != nil {
		return nil, err
	}

	held, err := u.Catalog.Held()
	if _, found := held[target.ID]; err == nil && !found {
		err = mayPull()
	}
	if err != nil {
		return nil, err
	}

	current, _ := record.Current()
	move := rollback{Updater: u, name: record.Name, from: current.ID, to: target, opts: opts}

	spec := jobs.Spec{Kind: "rollback", Caller: caller, Options: opts.JobOptions}
	spec.Shell = u.Dialer.Config.Shell(opts.Shell)
	return catalog.StartJob(u.Catalog, spec, string(record.Name), store.Metadata.CheckRestorable, move.run)
}

func rollbackTarget(record history.Record, which string) (history.Version, error) {
	if which == "" {
		previous, found := record.Previous()
		if !found {
			return previous, store.Errorf(store.ErrNotFound,
				"%s has no earlier version; `karapacectl log %[1]s` lists those it has", record.Name)
		}
		return previous, nil
	}

	version, err := record.Pick(which)
	if current, _ := record.Current(); err == nil && version.ID == current.ID {
		err = store.Errorf(store.ErrInvalid, "%s is at %s already; to undo its changes, use `karapacectl restore %[1]s base`",
			record.Name, version.ID.Short())
	}
	return version, err
}

func (r rollback) run(t *jobs.Task, current store.Metadata) (dbusapi.RollbackResult, error) {
	target, claim, notes, err := r.obtain(t)
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}

	if lost, err := r.lacksItsChanges(t, target, claim); err != nil {
		return dbusapi.RollbackResult{}, err
	} else if r.opts.KeepWork || lost {
		return r.keepWork(t, target, claim, notes)
	}

	if !r.System && !target.MadeByOriginal() {
		// Under its coming name, the version shares unchanged files with the tree that is about to lose it.
		named := target
		named.Name = r.name
		if _, err := trees.Rootfs(t, named); err != nil {
			return dbusapi.RollbackResult{}, err
		}
	}

	changes, err := t.Session.OpenChanges(t.Ctx, current)
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}
	defer changes.Close()

	snapshot, err := keepChanges(t, current, changes, "the changes before a rollback to "+target.ID.Short())
	if err == nil {
		err = t.Ctx.Err()
	}
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}

	claim.Name, claim.MayDisplace = r.name, catalog.RequireHolder(r.name, r.from)

	adoption, err := r.Catalog.Adopt(t.Session, target, claim, r.version(), catalog.Alone)
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}
	return r.report(adoption, snapshot, notes), nil
}

func (r rollback) version() history.Version {
	version := r.to
	version.Event, version.Carried, version.Restores = history.RolledBack, nil, r.to.Number
	return version
}

// lacksItsChanges reports a version that was pulled again, or whose environment another name has taken since.
func (r rollback) lacksItsChanges(t *jobs.Task, target store.Metadata, claim store.Claim) (bool, error) {
	if r.System || target.MadeByOriginal() {
		return false, nil
	}
	placed, err := r.Catalog.Place(t.Session, r.name, target)
	return claim.Origin != store.Origin{} || placed.ID != target.ID, err
}

// keepWork carries the present work to the earlier version.
func (r rollback) keepWork(
	t *jobs.Task, target store.Metadata, claim store.Claim, notes []string,
) (result dbusapi.RollbackResult, err error) {
	result.Name, result.PreviousID = string(r.name), reply.EnvID(r.from)

	moved, err := rebase.Back(t, r.Catalog, rebase.Move{
		Name: r.name, Base: target, Version: r.version(),
		Proxy: packages.ProxyEnv(r.opts.HTTPProxy, r.opts.HTTPSProxy, r.opts.NoProxy), Without: r.opts.Without,
		AllowStranding: r.opts.AllowStranding, AllowNetwork: r.opts.AllowNetwork, Unattended: r.opts.Background,
	}, claim.Origin)
	if err != nil {
		result.Stranded, result.NeedsNetwork = rebase.Asked(err)
		command := fmt.Sprintf("karapacectl rollback %s %d --keep-work", r.name, r.to.Number)
		return result, fmt.Errorf("%s: %w%s", r.Catalog.Standing(r.name, r.from), err, advice(err, command))
	}

	result.EnvID, result.KeptWork, result.Conflicts = reply.EnvID(moved.Environment.ID), true, rebase.Conflicts(moved.Report)
	if left, err := t.Session.Find(r.from.String()); err == nil && history.IsKeptName(left.Name, left.ID) {
		result.KeptAs = string(left.Name)
	}
	summary := fmt.Sprintf("rolled %s back to version %d (%s), with your present work", r.name, r.to.Number, r.to.ID.Short())
	result.Outcome = reply.Outcome(summary, append(notes, moved.Notes...)...)
	return result, nil
}

// obtain returns the version to go to. One that GC has taken is pulled
// again, if a remote had it, or the base that the user's own layers lay on.
func (r rollback) obtain(t *jobs.Task) (env store.Metadata, claim store.Claim, notes []string, err error) {
	if r.System {
		env, err = r.Catalog.Revive(t, r.to.ID)
	} else {
		env, err = r.Catalog.ReviveToRun(t, r.to.ID, r.name)
	}
	if !errors.Is(err, store.ErrNotFound) {
		return env, claim, nil, err
	}

	gone := fmt.Sprintf("gc has taken version %d (%s) of %s", r.to.Number, r.to.ID.Short(), r.name)
	err = errors.New("no remote is known to have it")

	for _, link := range r.to.Links {
		if link.ID != r.to.ContentID() && (r.to.OwnLayers == 0 || r.System) {
			continue
		}

		var pulled transfer.PullResult
		if pulled, err = r.pullAgain(t, link); err != nil {
			continue
		}
		base := r.to.Layers[:len(r.to.Layers)-r.to.OwnLayers]
		if link.ID == r.to.ContentID() || slices.Equal(pulled.Environment.TreeLayers(), base) {
			note := fmt.Sprintf("%s with the changes that it had, so it was pulled again from %s", gone, link.Remote)
			return pulled.Environment, store.Claim{Origin: link.Origin()}, []string{note}, nil
		}
		err = errors.New("no remote is known to have it")
	}
	return env, claim, nil, store.Errorf(store.ErrNotFound, "%s, and %w; `karapacectl log %s` shows which versions are left", gone, err, r.name)
}

func (r rollback) pullAgain(t *jobs.Task, link history.Link) (transfer.PullResult, error) {
	r.opts.Remote = link.Remote
	client, err := r.Dialer.Open(t.Ctx, r.opts.RemoteOptions)
	if err != nil {
		return transfer.PullResult{}, err
	}
	defer client.Close()

	return client.Pull(t.Ctx, t.Session, transfer.Reference{ID: link.ID}, transfer.PullOptions{
		Name: r.name, DownloadOnly: true, NoUnpack: r.System, Progress: t.TransferProgress,
	})
}

// keepChanges makes a snapshot of an environment's changes, if it has any.
func keepChanges(t *jobs.Task, env store.Metadata, changes *store.Changes, message string) (store.Snapshot, error) {
	if !t.Session.Store().HasChanges(env.ID) {
		return store.Snapshot{}, nil
	}

	tar, captured, err := changes.Capture(t.Ctx, layertar.CaptureOptions{}, t.Counter("pack", changes.Size(t.Ctx)))
	if err != nil || captured.Entries == 0 {
		return store.Snapshot{}, err
	}

	snapshot, _, err := t.Session.PutSnapshotAs(store.Rescued, env, tar, message)
	return snapshot, err
}

func (r rollback) report(adoption store.Adoption, snapshot store.Snapshot, notes []string) dbusapi.RollbackResult {
	result := dbusapi.RollbackResult{
		EnvID: reply.EnvID(adoption.Environment.ID), Name: string(r.name), PreviousID: reply.EnvID(r.from), Snapshot: reply.Key(snapshot.Key),
	}
	for _, displaced := range adoption.Displaced {
		result.KeptAs = string(displaced.KeptAs)
	}

	if result.Snapshot != "" && result.KeptAs != "" {
		notes = append(notes, fmt.Sprintf("the changes that you had are kept as snapshot %s of %s", snapshot.Short(), result.KeptAs))
	}
	if result.KeptAs != "" {
		notes = append(notes, whereWorkIs(store.Name(result.KeptAs), r.name))
	}
	notes = append(notes, fmt.Sprintf("`karapacectl rollback %s %s` undoes this", r.name, r.from.Short()))

	result.Outcome = reply.Outcome(fmt.Sprintf("rolled %s back to version %d (%s)", r.name, r.to.Number, r.to.ID.Short()), notes...)
	return result
}

func whereWorkIs(kept, name store.Name) string {
	return fmt.Sprintf("the work that you did before the rollback is in %s; "+
		"`karapacectl update %[1]s` brings it into %s, with any update", kept, name)
}

// forsakenWork reminds of each version that the user has rolled back from, and that still holds work.
func (u *attempt) forsakenWork() (notes []string) {
	record, err := u.Catalog.Read(u.request.name)
	if err != nil {
		return nil
	}
	for _, version := range record.Forsaken() {
		if env, err := u.Session.Find(version.ID.String()); err == nil && history.IsKeptName(env.Name, env.ID) {
			notes = append(notes, whereWorkIs(env.Name, u.request.name))
		}
	}
	return notes
}
