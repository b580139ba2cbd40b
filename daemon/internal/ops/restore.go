package ops

import (
	"fmt"
	"io"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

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
		layers, err := t.layersToRestore(env, target)
		if err != nil {
			return result, err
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

// layersToRestore returns what the upper folder is to hold. A zero target stands for the base.
func (t *task) layersToRestore(env store.Metadata, target store.NotedSnapshot) ([]layertar.Opener, error) {
	if tar := target.Layer.TarHash; !tar.IsZero() {
		if _, err := t.session.Layer(target.Key); err != nil {
			return nil, err
		}
		bytes, _ := t.session.ObjectSize(tar)
		open := func() (io.ReadCloser, error) { return t.session.OpenObject(tar) }
		return t.counted("unpack", bytes, []layertar.Opener{open}), nil
	}
	if env.DeriveID() == env.ID {
		return nil, nil
	}

	// The original mounts upper on the bare image, so its base layer's files belong there.
	bytes, err := treeSize(t.session, env)
	if err != nil {
		return nil, err
	}
	layers, err := t.session.TarOpeners(env)
	return t.counted("unpack", bytes, layers), err
}
