package ops

import (
	"errors"
	"fmt"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer"
)

// rollback is one move of a name to a version in its history.
type rollback struct {
	daemon *Daemon
	name   store.Name
	from   store.EnvID
	to     history.Version
	remote dbusapi.RemoteOptions
}

// Rollback moves a name back. mayPull is asked if the version has to be fetched again.
func (d *Daemon) Rollback(caller Caller, query, which string, opts dbusapi.RollbackOptions, mayPull func() error) (*Job, error) {
	record, err := d.recordOf(query)
	if err != nil {
		return nil, err
	}
	target, err := rollbackTarget(record, which)
	if err != nil {
		return nil, err
	}

	held, err := d.heldVersions()
	if _, found := held[target.ID]; err == nil && !found {
		err = mayPull()
	}
	if err != nil {
		return nil, err
	}

	current, _ := record.Current()
	move := rollback{daemon: d, name: record.Name, from: current.ID, to: target, remote: opts.RemoteOptions}

	spec := jobSpec{kind: "rollback", caller: caller, options: opts.JobOptions}
	return envJob(d, spec, string(record.Name), checkAtRest, move.run)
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

	version, err := findVersion(record, which)
	if current, _ := record.Current(); err == nil && version.ID == current.ID {
		err = store.Errorf(store.ErrInvalid, "%s is at %s already; to undo its changes, use `karapacectl restore %[1]s base`",
			record.Name, version.ID.Short())
	}
	return version, err
}

// checkAtRest refuses an environment whose name should not move: one that is running, frozen or archived.
func checkAtRest(env store.Metadata) error { return env.CheckRestorable() }

// requireHolder is a claim's check that the name has not moved since the job looked.
func requireHolder(name store.Name, id store.EnvID) func(store.Metadata) error {
	return func(holder store.Metadata) error {
		if holder.ID != id {
			return store.Errorf(store.ErrBusy, "%s moved to %s meanwhile; try again", name, holder.ID.Short())
		}
		return checkAtRest(holder)
	}
}

func (r rollback) run(t *task, current store.Metadata) (dbusapi.RollbackResult, error) {
	target, claim, notes, err := r.obtain(t)
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}
	if !r.daemon.system && target.DeriveID() == target.ID {
		// Under its coming name, the version shares unchanged files with the tree that is about to lose it.
		named := target
		named.Name = r.name
		if _, err := t.rootfsOf(named); err != nil {
			return dbusapi.RollbackResult{}, err
		}
	}

	changes, err := t.session.OpenChanges(t.ctx, current)
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}
	defer changes.Close()

	snapshot, err := t.keepChanges(current, changes, "the changes before a rollback to "+target.ID.Short())
	if err == nil {
		err = t.ctx.Err()
	}
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}

	version := r.to
	version.Event, version.Carried = history.RolledBack, nil
	claim.Name, claim.MayDisplace = r.name, requireHolder(r.name, r.from)

	adoption, err := t.adopt(target, claim, version)
	if err != nil {
		return dbusapi.RollbackResult{}, err
	}
	return r.report(adoption, snapshot, notes), nil
}

// obtain returns the version to go to. One that GC has taken is pulled again, if a remote had that very version.
func (r rollback) obtain(t *task) (env store.Metadata, claim store.Claim, notes []string, err error) {
	if r.daemon.system {
		env, err = t.reviveVersion(r.to.ID)
	} else {
		env, err = t.reviveToRun(r.to.ID, r.name)
	}
	if !errors.Is(err, store.ErrNotFound) {
		return env, claim, nil, err
	}

	gone := fmt.Sprintf("gc has taken version %d (%s) of %s", r.to.Number, r.to.ID.Short(), r.name)
	err = errors.New("no remote is known to have it")

	for _, link := range r.to.Links {
		if link.ID != r.to.ID {
			continue
		}

		var pulled transfer.PullResult
		if pulled, err = r.pullAgain(t, link); err == nil {
			note := fmt.Sprintf("%s, so it was pulled again from %s, without the changes that it had", gone, link.Remote)
			return pulled.Environment, store.Claim{Origin: originOf(link)}, []string{note}, nil
		}
	}
	return env, claim, nil, store.Errorf(store.ErrNotFound, "%s, and %w; `karapacectl log %s` shows which versions are left", gone, err, r.name)
}

func (r rollback) pullAgain(t *task, link history.Link) (transfer.PullResult, error) {
	r.remote.Remote = link.Remote
	client, err := r.daemon.openRemote(t, r.remote)
	if err != nil {
		return transfer.PullResult{}, err
	}
	defer client.Close()

	return client.Pull(t.ctx, t.session, transfer.Reference{ID: link.ID}, transfer.PullOptions{
		Name: r.name, DownloadOnly: true, NoUnpack: r.daemon.system, Progress: t.transferProgress,
	})
}

// keepChanges makes a snapshot of an environment's changes, if it has any.
func (t *task) keepChanges(env store.Metadata, changes *store.Changes, message string) (store.Snapshot, error) {
	if !t.session.Store().HasChanges(env.ID) {
		return store.Snapshot{}, nil
	}

	tar, captured, err := changes.Capture(t.ctx, layertar.CaptureOptions{}, t.counter("pack", changes.Size(t.ctx)))
	if err != nil || captured.Entries == 0 {
		return store.Snapshot{}, err
	}

	// A snapshot that holds them already keeps its own message.
	if _, err := t.session.Layer(store.NewSnapshot(env, tar).Key()); err == nil {
		message = ""
	}
	snapshot, _, err := t.session.PutSnapshot(env, tar, message)
	return snapshot, err
}

func (r rollback) report(adoption store.Adoption, snapshot store.Snapshot, notes []string) dbusapi.RollbackResult {
	result := dbusapi.RollbackResult{
		EnvID: envID(r.to.ID), Name: string(r.name), PreviousID: envID(r.from), Snapshot: key(snapshot.Key),
	}
	for _, displaced := range adoption.Displaced {
		result.KeptAs = string(displaced.KeptAs)
	}

	if result.Snapshot != "" && result.KeptAs != "" {
		notes = append(notes, fmt.Sprintf("the changes that you had are kept as snapshot %s of %s", snapshot.Short(), result.KeptAs))
	}
	notes = append(notes, fmt.Sprintf("`karapacectl rollback %s %s` undoes this", r.name, r.from.Short()))

	result.Outcome = outcome(fmt.Sprintf("rolled %s back to version %d (%s)", r.name, r.to.Number, r.to.ID.Short()), notes...)
	return result
}
