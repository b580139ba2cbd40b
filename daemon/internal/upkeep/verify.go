package upkeep

import (
	"fmt"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Verifier finds damage, and mends it.
type Verifier struct {
	Jobs    *jobs.Runner
	Store   *store.Store
	Catalog *catalog.Catalog
	Config  *remotes.Config
	Dialer  *reach.Dialer
}

// Verify checks every file of the store, and on request mends what it can.
func (v *Verifier) Verify(caller jobs.Caller, opts dbusapi.VerifyOptions) (*jobs.Job, error) {
	if opts.Remote != "" {
		if _, err := v.Config.Find(opts.RemoteOptions); err != nil {
			return nil, err
		}
	}

	spec := jobs.Spec{Kind: "verify", Subject: "store", Caller: caller, Options: opts.JobOptions}
	return jobs.Start(v.Jobs, spec, func(t *jobs.Task) (dbusapi.VerifyResult, error) { return v.verify(t, opts) })
}

func (v *Verifier) verify(t *jobs.Task, opts dbusapi.VerifyOptions) (dbusapi.VerifyResult, error) {
	check := func(phase string) (store.VerifyReport, error) {
		return v.Store.Verify(t.Ctx, func(done, total int64) { t.Progress(phase, done, total) })
	}
	report, err := check("verify")
	if err != nil {
		return dbusapi.VerifyResult{}, err
	}

	var notes []string
	found := len(report.Problems)
	if opts.Repair && found > 0 {
		knownTrees := damagedTrees(report.Problems)
		notes = v.repair(t, report.Problems, opts.RemoteOptions)
		report, err = check("recheck")
		// A tree is compared with its tars only once those are sound.
		if trees := damagedTrees(report.Problems); len(trees) > len(knownTrees) {
			notes = append(notes, v.repair(t, trees, opts.RemoteOptions)...)
			report, err = check("recheck")
		}
		if err != nil {
			return dbusapi.VerifyResult{}, err
		}
		notes = append(notes, v.setAside(t, &report)...)
	}
	repaired := max(found-len(report.Problems), 0)

	beside, err := v.verifyBeside(opts.Repair)
	if err != nil {
		return dbusapi.VerifyResult{}, err
	}
	for _, problem := range beside {
		if opts.Repair {
			repaired, notes = repaired+1, append(notes, mendedNote(problem))
		} else {
			report.Problems = append(report.Problems, problem)
		}
	}

	if _, err := v.Catalog.Volumes(""); err != nil {
		damage := &store.Damage{Kind: volumeFile, Path: v.Store.Root() + "/volumes", Cause: err}
		report.Problems = append(report.Problems, store.Problem{Damage: damage})
	}

	shelf, err := v.Catalog.OpenShelf(t.Ctx)
	if err != nil {
		return dbusapi.VerifyResult{}, err
	}
	defer shelf.Close()
	packedNotes, err := shelf.Verify(t, &report, opts.Repair)
	if err != nil {
		return dbusapi.VerifyResult{}, err
	}
	return verifyResult(report, repaired, opts.Repair, append(notes, packedNotes...))
}

func verifyResult(
	report store.VerifyReport, repaired int, triedRepair bool, notes []string,
) (dbusapi.VerifyResult, error) {
	summary := fmt.Sprintf("checked %s, %s and %s: ",
		reply.Count(report.Environments, "environment"), reply.Count(report.Layers, "layer"), reply.Count(report.Objects, "object"))
	if repaired > 0 {
		summary += reply.Count(repaired, "file") + " repaired, "
	}

	var err error
	if len(report.Problems) == 0 {
		summary += "all sound"
	} else {
		summary += reply.Count(len(report.Problems), "file") + " damaged"
		first := report.Problems[0]
		err = store.Errorf(store.ErrIntegrity, "%s; %s", first.Finding(), repairAdvice(first, triedRepair))
	}

	return dbusapi.VerifyResult{
		CheckedEnvs:    uint64(report.Environments),
		CheckedLayers:  uint64(report.Layers),
		CheckedObjects: uint64(report.Objects),
		Repaired:       uint64(repaired),
		Problems:       reply.Each(report.Problems, describeProblem),
		Outcome:        reply.Outcome(summary, notes...),
	}, err
}

func repairAdvice(problem store.Problem, triedRepair bool) string {
	switch {
	case problem.Kind == volumeFile:
		return "no repair touches a volume"
	case catalog.IsOfPacked(problem):
		return "only earlier versions need it, and `karapacectl verify --repair` removes them"
	case isLocal(problem) && triedRepair:
		return "leave the environment's commands, wait for its jobs, and run `karapacectl verify --repair` again"
	case isLocal(problem) || problem.Kind == sideFile || problem.Kind == catalog.RecordFile:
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
		Key:     reply.Key(problem.Key),
		Path:    printable.String(problem.Path),
		Message: printable.String(problem.Finding()),
		Envs:    reply.Each(problem.Affects, reply.EnvID),
	}
}
