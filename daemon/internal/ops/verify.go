package ops

import (
	"fmt"

	"karapace.org/karapace/daemon/internal/packed"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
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
			notes = d.repair(t, report.Problems, opts.RemoteOptions)
			if report, err = check("recheck"); err == nil {
				notes = append(notes, d.setAside(t, &report)...)
			}
		}
		if err != nil {
			return dbusapi.VerifyResult{}, err
		}
		repaired := max(found-len(report.Problems), 0)

		packedNotes, err := t.verifyPacked(&report, opts.Repair)
		if err != nil {
			return dbusapi.VerifyResult{}, err
		}
		return verifyResult(report, repaired, opts.Repair, append(notes, packedNotes...))
	})
}

// verifyPacked adds the packed versions to a report. A repair gives up those that cannot be rebuilt.
func (t *task) verifyPacked(report *store.VerifyReport, repair bool) (notes []string, err error) {
	archive, err := packed.Of(t.session.Store()).Lock(t.ctx)
	if err != nil {
		return nil, err
	}
	defer archive.Unlock()

	checked, problems, err := archive.Verify(t.ctx)
	// Each repair may mend, or uncover, other problems.
	for left := 2 * checked; err == nil && repair && len(problems) > 0 && left > 0; left-- {
		lost, repairErr := archive.Repair(t.ctx, problems[0])
		if repairErr != nil {
			return nil, repairErr
		}
		for _, id := range lost {
			notes = append(notes, fmt.Sprintf("the older version %s could not be rebuilt, and was removed: %s",
				id.Short(), problems[0].Finding()))
		}
		checked, problems, err = archive.Verify(t.ctx)
	}

	report.Environments += checked
	report.Problems = append(report.Problems, problems...)
	return notes, err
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
		if local := isLocal(report.Problems[0]); packed.Owns(report.Problems[0]) {
			advice = "only older versions need it, and `karapacectl verify --repair` removes them"
		} else if local && triedRepair {
			advice = "leave the environment's commands, wait for its jobs, and run `karapacectl verify --repair` again"
		} else if local {
			advice = "run `karapacectl verify --repair`"
		} else if triedRepair {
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
