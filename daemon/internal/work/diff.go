package work

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Diff writes one line of JSON for each path that differs. The job closes dest.
func (ws *Workspace) Diff(caller jobs.Caller, query string, dest *os.File, opts dbusapi.JobOptions) (*jobs.Job, error) {
	spec := jobs.Spec{Kind: "diff", Caller: caller, Options: opts, Closes: dest}
	return catalog.StartJob(ws.Catalog, spec, query, nil, func(t *jobs.Task, env store.Metadata) (dbusapi.DiffResult, error) {
		counts := map[layertar.ChangeKind]uint64{}
		if ws.Store.HasChanges(env.ID) {
			if err := diff(t, env, dest, counts); err != nil {
				return dbusapi.DiffResult{}, err
			}
		}
		result := dbusapi.DiffResult{
			EnvID:   reply.EnvID(env.ID),
			Added:   counts[layertar.Added],
			Changed: counts[layertar.Changed],
			Deleted: counts[layertar.Deleted],
		}
		result.Outcome = reply.Outcome(fmt.Sprintf("%s: %d added, %d changed, %d deleted",
			env.Label(), result.Added, result.Changed, result.Deleted))
		return result, nil
	})
}

// diff spools its lines, so that a reader who pauses does not hold up a commit.
func diff(t *jobs.Task, env store.Metadata, dest *os.File, counts map[layertar.ChangeKind]uint64) error {
	if _, err := trees.Unpack(t, env); err != nil {
		return err
	}
	changes, err := t.Session.OpenChanges(t.Ctx, env)
	if err != nil {
		return err
	}
	text, spool, err := t.Spool(func(w io.Writer) error {
		buffered := bufio.NewWriter(w)
		lines := json.NewEncoder(buffered)
		return errors.Join(changes.Diff(t.Ctx, func(kind layertar.ChangeKind, path string) error {
			counts[kind]++
			return lines.Encode(dbusapi.Change{Kind: dbusapi.ChangeKind(kind), Path: "/" + printable.String(path)})
		}), buffered.Flush())
	})
	changes.Close()
	if err != nil {
		return err
	}
	defer spool.Close()
	return stream.Write(t.Ctx, dest, func(w io.Writer) error {
		_, err := io.Copy(w, text)
		return err
	})
}
