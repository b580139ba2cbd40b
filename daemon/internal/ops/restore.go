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
	check := func(env store.Metadata) error {
		err := env.CheckRestorable()
		if err == nil && which != dbusapi.BaseSnapshot {
			target, err = d.store.FindSnapshot(env, which)
		}
		return err
	}

	spec := jobSpec{kind: "restore", caller: caller, options: opts}
	return envJob(d, spec, query, check, func(t *task, env store.Metadata) (dbusapi.RestoreResult, error) {
		return t.restore(env, target)
	})
}

// restore takes a zero target for the base.
func (t *task) restore(env store.Metadata, target store.NotedSnapshot) (result dbusapi.RestoreResult, err error) {
	label := "its base"
	if !target.Key.IsZero() {
		label = "snapshot " + target.Short()
	}

	layers, err := t.layersToRestore(env, target)
	if err != nil {
		return result, err
	}
	changes, err := t.session.OpenChanges(t.ctx, env)
	if err != nil {
		return result, err
	}
	defer changes.Close()

	progress := t.counter("pack", changes.Size(t.ctx))
	saved, err := changes.Restore(t.ctx, layers, "unsaved changes, before restoring "+label, progress)
	if err != nil {
		return result, err
	}

	result = dbusapi.RestoreResult{EnvID: envID(env.ID), Snapshot: key(target.Key)}
	result.Outcome = outcome(fmt.Sprintf("restored %s to %s", env.Label(), label))
	if saved != nil {
		result.SavedAs = key(saved.Key)
		result.Notes = []string{"your unsaved changes are kept as snapshot " + saved.Short()}
	}
	return result, nil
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
