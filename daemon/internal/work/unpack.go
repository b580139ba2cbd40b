package work

import (
	"fmt"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Unpack makes what an environment lacks to run: its tree, and the volumes that its manifest declares.
// A scheduled update that is due comes first.
func (ws *Workspace) Unpack(caller jobs.Caller, query string, opts dbusapi.JobOptions) (*jobs.Job, error) {
	spec := jobs.Spec{Kind: "unpack", Caller: caller, Options: opts}
	return catalog.StartJob(ws.Catalog, spec, query, nil, func(t *jobs.Task, env store.Metadata) (dbusapi.UnpackResult, error) {
		var updated []string
		if env.State != store.Running {
			var err error
			if updated, err = ws.Updates.Await(t, env.ID); err != nil {
				return dbusapi.UnpackResult{}, err
			}
			if now, err := t.Session.Find(query); err == nil {
				env = now
			}
		}

		notes, err := trees.Unpack(t, env)
		if err != nil {
			return dbusapi.UnpackResult{}, err
		}

		provided, err := ws.Volumes.provide(t, env)
		if err != nil {
			return dbusapi.UnpackResult{}, err
		}

		summary := fmt.Sprintf("unpacked %s (%s)", env.Label(), env.ID.Short())
		return dbusapi.UnpackResult{EnvID: reply.EnvID(env.ID), Outcome: reply.Outcome(summary, slices.Concat(updated, notes, provided)...)}, nil
	})
}
