package upkeep

import (
	"cmp"
	"fmt"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// isLocal reports damage to a file that no remote has.
func isLocal(problem store.Problem) bool {
	return problem.Kind == store.TreeFile || problem.Kind == store.NotesFile || problem.Kind == store.ChangesFile
}

func damagedTrees(problems []store.Problem) []store.Problem {
	return slices.DeleteFunc(slices.Clone(problems), func(p store.Problem) bool { return p.Kind != store.TreeFile })
}

// repair mends what it can, and says what it did.
func (v *Verifier) repair(t *jobs.Task, problems []store.Problem, opts dbusapi.RemoteOptions) (notes []string) {
	for _, problem := range problems {
		if isLocal(problem) {
			notes = append(notes, v.renew(t, problem))
		}
	}

	left := v.rewriteSnapshots(t, slices.DeleteFunc(problems, isLocal))
	return append(notes, v.refetch(t, left, opts)...)
}

// renew mends a file that no remote has.
func (v *Verifier) renew(t *jobs.Task, problem store.Problem) (note string) {
	failure := func(err error) string { return fmt.Sprintf("could not mend %s: %v", problem.Path, err) }

	aside, err := v.Store.SetAside(t.Ctx, problem)
	switch {
	case err != nil:
		return failure(err)
	case problem.Kind == store.NotesFile:
		return fmt.Sprintf("%s starts afresh; what was left of it is in %s", problem.Path, aside)
	case problem.Kind == store.ChangesFile:
		return problem.Path + " has its deletions back; any other changes that it lost are only in its snapshots"
	}

	env, err := t.Session.Find(problem.Affects[0].String())
	if err != nil {
		return failure(err)
	}
	if _, err := trees.Unpack(t, env); err != nil {
		return failure(err)
	}
	return "unpacked " + env.Label() + " again"
}

// rewriteSnapshots mends the layers that need no remote, and returns the problems that are left.
func (v *Verifier) rewriteSnapshots(t *jobs.Task, problems []store.Problem) []store.Problem {
	listing, _ := v.Store.List() // Without it, all problems are left.
	return slices.DeleteFunc(problems, func(problem store.Problem) bool {
		if problem.Kind != store.LayerFile || len(problem.Affects) == 0 {
			return false
		}
		if env, known := listing.Get(problem.Affects[0]); known {
			t.Session.RewriteSnapshots(env)
		}
		_, err := t.Session.Layer(store.LayerKey(problem.Key))
		return err == nil
	})
}

// refetch pulls each affected environment again from the first remote that has it.
func (v *Verifier) refetch(t *jobs.Task, problems []store.Problem, opts dbusapi.RemoteOptions) (notes []string) {
	var affected []store.EnvID
	for _, problem := range problems {
		for _, id := range problem.Affects {
			if !slices.Contains(affected, id) {
				affected = append(affected, id)
			}
		}
	}
	for _, id := range affected {
		for _, remote := range v.sourcesOf(id, opts.Remote) {
			attempt := opts
			attempt.Remote = remote
			err := v.refetchFrom(t, id, attempt)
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
func (v *Verifier) sourcesOf(id store.EnvID, chosen string) []string {
	if chosen != "" {
		return []string{chosen}
	}
	sources := reply.Each(v.Store.Origins(id), func(o store.Origin) string { return o.Remote })
	configured, _ := v.Config.List() // The origins are worth a try without them.
	for _, remote := range configured {
		if !slices.Contains(sources, remote.URL) {
			sources = append(sources, remote.URL)
		}
	}
	return slices.Compact(sources)
}

func (v *Verifier) refetchFrom(t *jobs.Task, id store.EnvID, opts dbusapi.RemoteOptions) error {
	client, err := v.Dialer.Open(t.Ctx, opts)
	if err != nil {
		return err
	}
	defer client.Close()
	listing, err := v.Store.List()
	if err != nil {
		return err
	}
	env, _ := listing.Get(id)
	snapshots, _ := v.Store.Snapshots(env)
	version, _ := v.Catalog.Describe(env) // Without a history it is asked for by its own id.

	// No remote knows a version that is held apart, but its layers are those of the shared one.
	isApart := version.Apart != ""
	pulled, err := client.Pull(t.Ctx, t.Session, transfer.Reference{ID: cmp.Or(version.Content, id)}, transfer.PullOptions{
		Repair: true, DownloadOnly: isApart, Snapshots: len(snapshots) > 0,
		Progress: func(_ transfer.Phase, done, total int64) { t.Progress("repair "+id.Short(), done, total) },
	})
	if err == nil && isApart {
		_, err = catalog.HoldApart(t.Session, pulled.Environment, version.Apart)
	}
	return err
}

// setAside moves away the damaged files that nothing is known to need, and takes them off the report.
func (v *Verifier) setAside(t *jobs.Task, report *store.VerifyReport) (notes []string) {
	// While a record is unreadable, nobody knows what it needs.
	isNeededRecord := func(p store.Problem) bool {
		return p.Kind != store.ObjectFile && !isLocal(p) && len(p.Affects) > 0
	}
	if slices.ContainsFunc(report.Problems, isNeededRecord) {
		return nil
	}

	report.Problems = slices.DeleteFunc(report.Problems, func(problem store.Problem) bool {
		if isLocal(problem) {
			return false
		}
		path, err := v.Store.SetAside(t.Ctx, problem)
		if err == nil {
			notes = append(notes, fmt.Sprintf("no environment names the damaged %s %s, so it was moved to %s",
				problem.Kind, problem.Key, path))
		}
		return err == nil
	})
	return notes
}
