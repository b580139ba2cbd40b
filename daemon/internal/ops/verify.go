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

	spec := jobSpec{kind: "verify", subject: "store", caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (dbusapi.VerifyResult, error) { return d.verify(t, opts) })
}

func (d *Daemon) verify(t *task, opts dbusapi.VerifyOptions) (dbusapi.VerifyResult, error) {
	check := func(phase string) (store.VerifyReport, error) {
		return d.store.Verify(t.ctx, func(done, total int64) { t.progress(phase, done, total) })
	}
	report, err := check("verify")
	if err != nil {
		return dbusapi.VerifyResult{}, err
	}

	var notes []string
	found := len(report.Problems)
	if opts.Repair && found > 0 {
		notes = d.repair(t, report.Problems, opts.RemoteOptions)
		report, err = check("recheck")
		if err != nil {
			return dbusapi.VerifyResult{}, err
		}
		notes = append(notes, d.setAside(t, &report)...)
	}
	repaired := max(found-len(report.Problems), 0)

	packedNotes, err := t.verifyPacked(&report, opts.Repair)
	if err != nil {
		return dbusapi.VerifyResult{}, err
	}
	return verifyResult(report, repaired, opts.Repair, append(notes, packedNotes...))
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

func verifyResult(
	report store.VerifyReport, repaired int, triedRepair bool, notes []string,
) (dbusapi.VerifyResult, error) {
	summary := fmt.Sprintf("checked %s, %s and %s: ",
		count(report.Environments, "environment"), count(report.Layers, "layer"), count(report.Objects, "object"))
	if repaired > 0 {
		summary += count(repaired, "file") + " repaired, "
	}

	var err error
	if len(report.Problems) == 0 {
		summary += "all sound"
	} else {
		summary += count(len(report.Problems), "file") + " damaged"
		first := report.Problems[0]
		err = store.Errorf(store.ErrIntegrity, "%s; %s", first.Finding(), repairAdvice(first, triedRepair))
	}

	return dbusapi.VerifyResult{
		CheckedEnvs:    uint64(report.Environments),
		CheckedLayers:  uint64(report.Layers),
		CheckedObjects: uint64(report.Objects),
		Repaired:       uint64(repaired),
		Problems:       convertAll(report.Problems, describeProblem),
		Outcome:        outcome(summary, notes...),
	}, err
}

func repairAdvice(problem store.Problem, triedRepair bool) string {
	switch {
	case packed.Owns(problem):
		return "only older versions need it, and `karapacectl verify --repair` removes them"
	case isLocal(problem) && triedRepair:
		return "leave the environment's commands, wait for its jobs, and run `karapacectl verify --repair` again"
	case isLocal(problem):
		return "run `karapacectl verify --repair`"
	case triedRepair:
		return "no remote had a good copy, so import the environment again, name a remote with --remote, " +
			"or `karapacectl rm --force` it"
	}
	return "run `karapacectl verify --repair`, or pull or import the environment again"
}

func describeProblem(problem store.Problem) dbusapi.Problem {
	return dbusapi.Problem{
		Kind:    string(problem.Kind),
		Key:     key(problem.Key),
		Path:    printable.String(problem.Path),
		Message: printable.String(problem.Finding()),
		Envs:    convertAll(problem.Affects, envID),
	}
}
