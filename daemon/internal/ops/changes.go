package ops

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Diff writes one line of JSON for each path that differs. The job closes dest.
func (d *Daemon) Diff(caller Caller, query string, dest *os.File, opts dbusapi.JobOptions) (*Job, error) {
	return envJob(d, jobSpec{kind: "diff", caller: caller, options: opts}, query, nil, func(t *task, env store.Metadata) (dbusapi.DiffResult, error) {
		defer dest.Close()
		counts := map[layertar.ChangeKind]uint64{}
		if d.store.HasChanges(env.ID) {
			if err := t.diff(env, dest, counts); err != nil {
				return dbusapi.DiffResult{}, err
			}
		}
		result := dbusapi.DiffResult{EnvID: envID(env.ID), Added: counts[layertar.Added], Changed: counts[layertar.Changed], Deleted: counts[layertar.Deleted]}
		result.Outcome = outcome(fmt.Sprintf("%s: %d added, %d changed, %d deleted", env.Label(), result.Added, result.Changed, result.Deleted))
		return result, nil
	})
}

// diff spools its lines, so that a reader who pauses does not hold up a commit.
func (t *task) diff(env store.Metadata, dest *os.File, counts map[layertar.ChangeKind]uint64) error {
	if _, err := t.unpack(env); err != nil {
		return err
	}
	changes, err := t.session.OpenChanges(t.ctx, env)
	if err != nil {
		return err
	}
	text, spool, err := t.spool(func(w io.Writer) error {
		buffered := bufio.NewWriter(w)
		lines := json.NewEncoder(buffered)
		return errors.Join(changes.Diff(t.ctx, func(kind layertar.ChangeKind, path string) error {
			counts[kind]++
			return lines.Encode(dbusapi.Change{Kind: dbusapi.ChangeKind(kind), Path: "/" + printable.String(path)})
		}), buffered.Flush())
	})
	if changes.Close(); err != nil {
		return err
	}
	defer spool.Close()
	return writeCancellably(t.ctx, dest, func(w io.Writer) error {
		_, err := io.Copy(w, text)
		return err
	})
}

// Commit makes a snapshot of the changes, and on request an environment of them.
func (d *Daemon) Commit(caller Caller, query string, opts dbusapi.CommitOptions) (*Job, error) {
	var name store.Name
	check := func(env store.Metadata) (err error) {
		switch {
		case len(opts.Message) > store.MaxMessageSize:
			return store.Errorf(store.ErrInvalid, "the message is over the limit of %d bytes; shorten it", store.MaxMessageSize)
		case opts.As == "":
			return nil
		case env.DeriveID() != env.ID:
			return store.Errorf(store.ErrInvalid, "the original Karapace made %s without a whole root file system, so no environment can be based on it; commit without --as", env.Label())
		}
		name, err = store.ParseName(opts.As)
		return err
	}
	return envJob(d, jobSpec{kind: "commit", caller: caller, options: opts.JobOptions}, query, check, func(t *task, env store.Metadata) (dbusapi.CommitResult, error) {
		return t.commit(env, name, opts)
	})
}

func (t *task) commit(env store.Metadata, as store.Name, opts dbusapi.CommitOptions) (result dbusapi.CommitResult, err error) {
	changes, err := t.session.OpenChanges(t.ctx, env)
	if err != nil {
		return result, err
	}
	defer changes.Close()
	tar, report, err := changes.Pack(t.ctx, opts.KeepTimes, t.counter("pack", changes.Size(t.ctx)))
	if err != nil {
		return result, err
	}
	if as != "" && report.Entries == 0 {
		return result, store.Errorf(store.ErrInvalid, "%s has no changes to make %s of; `karapacectl run %[1]s` lets you make some", env.Label(), as)
	}
	snapshot, known, err := t.session.PutSnapshot(env, tar, opts.Message)
	if err != nil {
		return result, err
	}
	bytes, _ := t.session.ObjectSize(tar)
	notes, made, label := leftOut(report), env, string(env.Name)
	summary := fmt.Sprintf("committed %s as snapshot %s", env.Label(), snapshot.Short())
	if env.State == store.Running {
		notes = append(notes, env.Label()+" is running, so a file that a program was writing may be in the snapshot half done")
	}
	if as != "" {
		adoption, err := t.derive(env, tar, as)
		if err != nil {
			return result, err
		}
		notes, made, label = append(notes, adoption.Notes()...), adoption.Environment, string(as)
		summary += fmt.Sprintf(" and environment %s (%s)", as, made.ID.Short())
	} else if known {
		notes = append(notes, "that snapshot held these changes already")
	}
	return dbusapi.CommitResult{
		EnvID: envID(made.ID), Name: label, Snapshot: key(snapshot.Key), Entries: uint64(report.Entries), SizeBytes: uint64(bytes),
		Outcome: outcome(fmt.Sprintf("%s: %s, %s", summary, count(report.Entries, "file"), size(bytes)), notes...),
	}, nil
}

// derive makes an environment of env with one more layer.
func (t *task) derive(env store.Metadata, tar store.Digest, name store.Name) (store.Adoption, error) {
	manifest, err := t.session.Manifest(env)
	if err != nil {
		return store.Adoption{}, err
	}
	layer, err := t.session.PutLayer(store.NewLayer(store.DependencyLayer, env.BaseLayer, tar))
	if err != nil {
		return store.Adoption{}, err
	}
	derived, err := t.session.NewEnvironment(manifest, env.BaseLayer, append(slices.Clone(env.DependencyLayers), layer), env.PolicyLayer)
	if err != nil {
		return store.Adoption{}, err
	}
	return t.session.Adopt(derived, store.Claim{Name: name})
}

// Restore replaces the changes with a snapshot's.
func (d *Daemon) Restore(caller Caller, query, which string, opts dbusapi.JobOptions) (*Job, error) {
	var target store.NotedSnapshot
	label := "its base"
	check := func(env store.Metadata) (err error) {
		if err = env.CheckRestorable(); err == nil && which != dbusapi.BaseSnapshot {
			target, err = d.store.FindSnapshot(env, which)
			label = "snapshot " + target.Short()
		}
		return err
	}
	return envJob(d, jobSpec{kind: "restore", caller: caller, options: opts}, query, check, func(t *task, env store.Metadata) (result dbusapi.RestoreResult, err error) {
		var layers []layertar.Opener
		if tar := target.Layer.TarHash; !tar.IsZero() {
			if _, err := t.session.Layer(target.Key); err != nil {
				return result, err
			}
			bytes, _ := t.session.ObjectSize(tar)
			layers = t.counted("unpack", bytes, []layertar.Opener{func() (io.ReadCloser, error) { return t.session.OpenObject(tar) }})
		}
		changes, err := t.session.OpenChanges(t.ctx, env)
		if err != nil {
			return result, err
		}
		defer changes.Close()
		saved, err := changes.Restore(t.ctx, layers, "unsaved changes, before restoring "+label, t.counter("pack", changes.Size(t.ctx)))
		if err != nil {
			return result, err
		}
		result = dbusapi.RestoreResult{EnvID: envID(env.ID), Snapshot: key(target.Key), Outcome: outcome(fmt.Sprintf("restored %s to %s", env.Label(), label))}
		if saved != nil {
			result.SavedAs, result.Notes = key(saved.Key), []string{"your unsaved changes are kept as snapshot " + saved.Short()}
		}
		return result, nil
	})
}

func leftOut(report layertar.Report) []string {
	if omitted := report.Omitted(); omitted != "" {
		return []string{"left out: " + omitted}
	}
	return nil
}
