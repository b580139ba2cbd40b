package ops

import (
	"fmt"
	"slices"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// Verify checks every file of the store, and on request mends what it can.
func (d *Daemon) Verify(caller Caller, opts dbusapi.VerifyOptions) (*Job, error) {
	if opts.Remote != "" {
		if _, err := d.connector(opts.RemoteOptions); err != nil {
			return nil, err
		}
	}
	return startJob(d, jobSpec{kind: "verify", subject: "store", caller: caller, options: opts.JobOptions}, func(t *task) (dbusapi.VerifyResult, error) {
		check := func(phase string) (store.VerifyReport, error) {
			return d.store.Verify(t.ctx, func(done, total int64) { t.progress(phase, done, total) })
		}
		report, err := check("verify")
		found := len(report.Problems)
		var notes []string
		if err == nil && opts.Repair && found > 0 {
			notes = d.refetch(t, d.rewriteSnapshots(t, report.Problems), opts.RemoteOptions)
			if report, err = check("recheck"); err == nil {
				notes = append(notes, d.setAside(&report)...)
			}
		}
		if err != nil {
			return dbusapi.VerifyResult{}, err
		}
		return verifyResult(report, max(found-len(report.Problems), 0), opts.Repair, notes)
	})
}

func verifyResult(report store.VerifyReport, repaired int, triedRepair bool, notes []string) (dbusapi.VerifyResult, error) {
	summary := fmt.Sprintf("checked %s, %s and %s: ", count(report.Environments, "environment"), count(report.Layers, "layer"), count(report.Objects, "object"))
	if repaired > 0 {
		summary += count(repaired, "file") + " repaired, "
	}
	var err error
	if len(report.Problems) == 0 {
		summary += "all sound"
	} else {
		summary += count(len(report.Problems), "file") + " damaged"
		advice := "run `karapacectl verify --repair`, or pull or import the environment again"
		if triedRepair {
			advice = "no remote had a good copy, so import the environment again, name a remote with --remote, or `karapacectl rm --force` it"
		}
		err = store.Errorf(store.ErrIntegrity, "%s; %s", report.Problems[0].Finding(), advice)
	}
	return dbusapi.VerifyResult{
		CheckedEnvs: uint64(report.Environments), CheckedLayers: uint64(report.Layers), CheckedObjects: uint64(report.Objects),
		Repaired: uint64(repaired), Outcome: outcome(summary, notes...),
		Problems: convertAll(report.Problems, func(p store.Problem) dbusapi.Problem {
			return dbusapi.Problem{
				Kind: string(p.Kind), Key: key(p.Key), Path: printable.String(p.Path), Message: printable.String(p.Finding()), Envs: convertAll(p.Affects, envID),
			}
		}),
	}, err
}

// rewriteSnapshots mends the layers that need no remote, and returns the problems that are left.
func (d *Daemon) rewriteSnapshots(t *task, problems []store.Problem) []store.Problem {
	listing, _ := d.store.List() // Without it, all problems are left.
	return slices.DeleteFunc(problems, func(problem store.Problem) bool {
		if problem.Kind != store.LayerFile || len(problem.Affects) == 0 {
			return false
		}
		if env, known := listing.Get(problem.Affects[0]); known {
			t.session.RewriteSnapshots(env)
		}
		_, err := t.session.Layer(store.LayerKey(problem.Key))
		return err == nil
	})
}

// refetch pulls each affected environment again from the first remote that has it.
func (d *Daemon) refetch(t *task, problems []store.Problem, opts dbusapi.RemoteOptions) (notes []string) {
	var affected []store.EnvID
	for _, problem := range problems {
		for _, id := range problem.Affects {
			if !slices.Contains(affected, id) {
				affected = append(affected, id)
			}
		}
	}
	for _, id := range affected {
		for _, remote := range d.sourcesOf(id, opts.Remote) {
			attempt := opts
			attempt.Remote = remote
			err := d.refetchFrom(t, id, attempt)
			if err == nil {
				notes = append(notes, fmt.Sprintf("fetched the damaged parts of %s again", id.Short()))
				break
			}
			notes = append(notes, fmt.Sprintf("could not mend %s: %v", id.Short(), err))
		}
	}
	return notes
}

// sourcesOf lists where to look for a good copy: where it has been, and then all configured remotes.
func (d *Daemon) sourcesOf(id store.EnvID, chosen string) []string {
	if chosen != "" {
		return []string{chosen}
	}
	sources := convertAll(d.store.Origins(id), func(o store.Origin) string { return o.Remote })
	configured, _ := d.remotes.List() // The origins are worth a try without them.
	for _, remote := range configured {
		if !slices.Contains(sources, remote.URL) {
			sources = append(sources, remote.URL)
		}
	}
	return slices.Compact(sources)
}

func (d *Daemon) refetchFrom(t *task, id store.EnvID, opts dbusapi.RemoteOptions) error {
	connect, err := d.connector(opts)
	if err != nil {
		return err
	}
	client, err := connect(t.ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	listing, err := d.store.List()
	if err != nil {
		return err
	}
	env, _ := listing.Get(id)
	snapshots, _ := d.store.Snapshots(env)
	_, err = client.Pull(t.ctx, t.session, transfer.Reference{ID: id}, transfer.PullOptions{
		Repair: true, Snapshots: len(snapshots) > 0,
		Progress: func(_ transfer.Phase, done, total int64) { t.progress("repair "+id.Short(), done, total) },
	})
	return err
}

// setAside moves away the damaged files that nothing is known to need, and takes them off the report.
func (d *Daemon) setAside(report *store.VerifyReport) (notes []string) {
	// While a record is unreadable, nobody knows what it needs.
	if slices.ContainsFunc(report.Problems, func(p store.Problem) bool { return p.Kind != store.ObjectFile && len(p.Affects) > 0 }) {
		return nil
	}
	report.Problems = slices.DeleteFunc(report.Problems, func(problem store.Problem) bool {
		path, err := d.store.SetAside(problem)
		if err == nil {
			notes = append(notes, fmt.Sprintf("no environment names the damaged %s %s, so it was moved to %s", problem.Kind, problem.Key, path))
		}
		return err == nil
	})
	return notes
}
