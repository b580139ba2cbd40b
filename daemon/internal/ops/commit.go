package ops

import (
	"fmt"
	"slices"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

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
