package work

import (
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/rebase"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/sensitive"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Commit makes a snapshot of the changes, and on request an environment of them.
func (ws *Workspace) Commit(caller jobs.Caller, query string, opts dbusapi.CommitOptions) (*jobs.Job, error) {
	check := func(env store.Metadata) error { return checkCommit(env, opts) }
	spec := jobs.Spec{Kind: "commit", Caller: caller, Options: opts.JobOptions}
	return catalog.StartJob(ws.Catalog, spec, query, check, func(t *jobs.Task, env store.Metadata) (dbusapi.CommitResult, error) {
		return ws.commit(t, env, opts)
	})
}

func checkCommit(env store.Metadata, opts dbusapi.CommitOptions) error {
	switch {
	case len(opts.Message) > store.MaxMessageSize:
		return store.Errorf(store.ErrInvalid, "the message is over the limit of %d bytes; shorten it",
			store.MaxMessageSize)
	case opts.As == "":
		return nil
	case env.MadeByOriginal():
		return store.Errorf(store.ErrInvalid, "the original Karapace made %s without a whole root file system, "+
			"so no environment can be based on it; commit without --as", env.Label())
	}
	_, err := store.ParseName(opts.As)
	return err
}

func (ws *Workspace) commit(t *jobs.Task, env store.Metadata, opts dbusapi.CommitOptions) (result dbusapi.CommitResult, err error) {
	changes, err := t.Session.OpenChanges(t.Ctx, env)
	if err != nil {
		return result, err
	}
	defer changes.Close()

	progress := t.Counter("pack", changes.Size(t.Ctx))
	tar, captured, err := changes.Capture(t.Ctx, layertar.CaptureOptions{Exclude: opts.Exclude}, progress)
	if err != nil {
		return result, err
	}
	if opts.As != "" && captured.Entries == 0 {
		return result, store.Errorf(store.ErrInvalid,
			"%s has no changes to make %s of; `karapacectl run %[1]s` lets you make some", env.Label(), opts.As)
	}

	snapshot, known, err := t.Session.PutSnapshot(env, tar, opts.Message)
	if err != nil {
		return result, err
	}
	bytes, _ := t.Session.ObjectSize(tar)
	result = dbusapi.CommitResult{
		EnvID: reply.EnvID(env.ID), Name: string(env.Name), Snapshot: reply.Key(snapshot.Key),
		Entries: uint64(captured.Entries), SizeBytes: uint64(bytes),
	}
	summary := fmt.Sprintf("committed %s as snapshot %s", env.Label(), snapshot.Short())
	notes := captureNotes(env, captured)

	if opts.As != "" {
		adoption, err := ws.commitAs(t, store.Name(opts.As), env, changes, tar, captured)
		if err != nil {
			return dbusapi.CommitResult{}, err
		}
		made := adoption.Environment.ID
		result.EnvID, result.Name = reply.EnvID(made), opts.As
		summary += fmt.Sprintf(" and environment %s (%s)", opts.As, made.Short())
		notes = slices.Concat(notes, adoption.Notes(), privacyNotes(t, env, opts.As, tar))
	} else if known {
		notes = append(notes, "that snapshot held these changes already")
	}

	result.Outcome = reply.Outcome(fmt.Sprintf("%s: %s, %s", summary, reply.Count(captured.Entries, "file"), reply.Size(bytes)), notes...)
	return result, nil
}

func captureNotes(env store.Metadata, captured layertar.Captured) []string {
	notes := reply.LeftOut(captured.Report)
	if captured.Excluded > 0 {
		notes = append(notes, "excluded "+reply.Count(captured.Excluded, "path"))
	}
	for _, pattern := range captured.Unmatched {
		notes = append(notes, fmt.Sprintf("no change fits --exclude %s; `karapacectl diff %s` lists them",
			pattern, env.Label()))
	}
	if env.State == store.Running {
		notes = append(notes,
			env.Label()+" is running, so a file that a program was writing may be in the snapshot half done")
	}
	return notes
}

// commitAs makes an environment of env with one more layer, which is tar.
func (ws *Workspace) commitAs(
	t *jobs.Task, name store.Name, env store.Metadata, changes *store.Changes, tar store.Digest, captured layertar.Captured,
) (store.Adoption, error) {
	derived, err := trees.WithLayer(t, env, tar)
	if err != nil {
		return store.Adoption{}, err
	}

	// If env loses its name to the new version, it need not stay for the sake of what that has too.
	claim := store.Claim{Name: name}
	if captured.ExcludedWork == 0 {
		if claim.Handover, err = changes.Handover(tar); err != nil {
			return store.Adoption{}, err
		}
	}

	from, err := ws.Catalog.Describe(env)
	if err != nil {
		return store.Adoption{}, err
	}
	version := from.Derive(history.Committed, derived)
	version.Conflicts = rebase.OpenConflicts(ws.Store, env, from)
	return ws.Catalog.Adopt(t.Session, derived, claim, version, catalog.Sociable)
}

// privacyNotes names what a push of a new layer would give away.
func privacyNotes(t *jobs.Task, from store.Metadata, name string, tar store.Digest) (notes []string) {
	var findings []sensitive.Finding
	object, err := t.Session.OpenObject(tar)
	if err == nil {
		defer object.Close()
		findings, err = sensitive.Scan(object.Unverified())
	}
	if err != nil {
		return []string{fmt.Sprintf("the new layer could not be searched for private files: %v", err)}
	}

	for _, finding := range findings {
		paths := strings.Join(finding.Examples, ", ")
		if more := finding.Count - len(finding.Examples); more > 0 {
			paths += fmt.Sprintf(" and %d more", more)
		}
		notes = append(notes, fmt.Sprintf("the new layer has what look like %s: %s", finding.Kind, paths))
	}
	if len(notes) > 0 {
		notes = append(notes, fmt.Sprintf(
			"a push would publish these private files, even if a later layer deletes them; "+
				"`karapacectl commit %s --as %s --exclude PATH` makes it again without them", from.ID.Short(), name))
	}
	return notes
}
