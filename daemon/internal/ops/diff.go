package ops

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Diff writes one line of JSON for each path that differs. The job closes dest.
func (d *Daemon) Diff(caller Caller, query string, dest *os.File, opts dbusapi.JobOptions) (*Job, error) {
	spec := jobSpec{kind: "diff", caller: caller, options: opts}
	return envJob(d, spec, query, nil, func(t *task, env store.Metadata) (dbusapi.DiffResult, error) {
		defer dest.Close()
		counts := map[layertar.ChangeKind]uint64{}
		if d.store.HasChanges(env.ID) {
			if err := t.diff(env, dest, counts); err != nil {
				return dbusapi.DiffResult{}, err
			}
		}
		result := dbusapi.DiffResult{
			EnvID:   envID(env.ID),
			Added:   counts[layertar.Added],
			Changed: counts[layertar.Changed],
			Deleted: counts[layertar.Deleted],
		}
		result.Outcome = outcome(fmt.Sprintf("%s: %d added, %d changed, %d deleted",
			env.Label(), result.Added, result.Changed, result.Deleted))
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
	changes.Close()
	if err != nil {
		return err
	}
	defer spool.Close()
	return writeCancellably(t.ctx, dest, func(w io.Writer) error {
		_, err := io.Copy(w, text)
		return err
	})
}
