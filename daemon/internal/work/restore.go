package work

import (
	"cmp"
	"fmt"
	"io"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/unpacker"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Restore replaces the changes with a snapshot's.
func (ws *Workspace) Restore(caller jobs.Caller, query, which string, opts dbusapi.JobOptions) (*jobs.Job, error) {
	var target store.NotedSnapshot
	check := func(env store.Metadata) error {
		_, err := ws.Catalog.FindSurely(query)
		err = cmp.Or(err, env.CheckRestorable())
		if err == nil && which != dbusapi.BaseSnapshot {
			target, err = ws.Store.FindSnapshot(env, which)
			if found, _ := ws.Catalog.Find(query); found.Packed != nil {
				return nil // The job looks again, once the version is rebuilt.
			}
		}
		return err
	}

	spec := jobs.Spec{Kind: "restore", Caller: caller, Options: opts}
	return catalog.StartJob(ws.Catalog, spec, query, check, func(t *jobs.Task, env store.Metadata) (dbusapi.RestoreResult, error) {
		if target.Key.IsZero() {
			if err := check(env); err != nil {
				return dbusapi.RestoreResult{}, err
			}
		}
		return restore(t, env, target)
	})
}

// restore takes a zero target for the base.
func restore(t *jobs.Task, env store.Metadata, target store.NotedSnapshot) (result dbusapi.RestoreResult, err error) {
	label := "its base"
	if !target.Key.IsZero() {
		label = "snapshot " + target.Short()
	}

	layers, err := layersToRestore(t, env, target)
	if err != nil {
		return result, err
	}
	changes, err := t.Session.OpenChanges(t.Ctx, env)
	if err != nil {
		return result, err
	}
	defer changes.Close()

	progress := t.Counter("pack", changes.Size(t.Ctx))
	saved, err := changes.Restore(t.Ctx, layers, "unsaved changes, before restoring "+label, progress)
	if err != nil {
		return result, err
	}

	result = dbusapi.RestoreResult{EnvID: reply.EnvID(env.ID), Snapshot: reply.Key(target.Key)}
	result.Outcome = reply.Outcome(fmt.Sprintf("restored %s to %s", env.Label(), label))
	if saved != nil {
		result.SavedAs = reply.Key(saved.Key)
		result.Notes = []string{"your unsaved changes are kept as snapshot " + saved.Short()}
	}
	return result, nil
}

// layersToRestore returns what the upper folder is to hold. A zero target stands for the base.
func layersToRestore(t *jobs.Task, env store.Metadata, target store.NotedSnapshot) ([]layertar.Opener, error) {
	if tar := target.Layer.TarHash; !tar.IsZero() {
		if _, err := t.Session.Layer(target.Key); err != nil {
			return nil, err
		}
		bytes, _ := t.Session.ObjectSize(tar)
		open := func() (io.ReadCloser, error) { return t.Session.OpenObject(tar) }
		return unpacker.Counted(t.Counter("unpack", bytes), []layertar.Opener{open}), nil
	}
	if !env.MadeByOriginal() {
		return nil, nil
	}

	// The original mounts upper on the bare image, so its base layer's files belong there.
	return trees.Openers(t, "unpack", env)
}
