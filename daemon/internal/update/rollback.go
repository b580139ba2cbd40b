package update

import (
	"errors"
	"fmt"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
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
	name   store.Name
	from   store.EnvID
	to     history.Version
	remote dbusapi.RemoteOptions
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
	move := rollback{Updater: u, name: record.Name, from: current.ID, to: target, remote: opts.RemoteOptions}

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

	version := r.to
	version.Event, version.Carried = history.RolledBack, nil
	claim.Name, claim.MayDisplace = r.name, catalog.RequireHolder(r.name, r.from)

	adoption, err := r.Catalog.Adopt(t.Session, target, claim, version, catalog.Alone)
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}
	return r.report(adoption, snapshot, notes), nil
}

// obtain returns the version to go to. One that GC has taken is pulled again, if a remote had that very version.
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
		if link.ID != r.to.ContentID() {
			continue
		}

		var pulled transfer.PullResult
		if pulled, err = r.pullAgain(t, link); err == nil {
			note := fmt.Sprintf("%s, so it was pulled again from %s, without the changes that it had", gone, link.Remote)
			return pulled.Environment, store.Claim{Origin: link.Origin()}, []string{note}, nil
		}
	}
	return env, claim, nil, store.Errorf(store.ErrNotFound, "%s, and %w; `karapacectl log %s` shows which versions are left", gone, err, r.name)
}

func (r rollback) pullAgain(t *jobs.Task, link history.Link) (transfer.PullResult, error) {
	r.remote.Remote = link.Remote
	client, err := r.Dialer.Open(t.Ctx, r.remote)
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
	notes = append(notes, fmt.Sprintf("`karapacectl rollback %s %s` undoes this", r.name, r.from.Short()))

	result.Outcome = reply.Outcome(fmt.Sprintf("rolled %s back to version %d (%s)", r.name, r.to.Number, r.to.ID.Short()), notes...)
	return result
}
