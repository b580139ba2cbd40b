package upkeep

import (
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
)

// Compact turns the store into one that keeps each file once, or back.
func (c *Collector) Compact(caller jobs.Caller, opts dbusapi.CompactStoreOptions) (*jobs.Job, error) {
	kind, change := "compact", c.Store.Layout().Compact
	if opts.Undo {
		kind, change = "compact-undo", c.Store.Layout().Undo
	}

	spec := jobs.Spec{Kind: kind, Subject: "store", Caller: caller, Options: opts.JobOptions}
	return jobs.Start(c.Jobs, spec, func(t *jobs.Task) (dbusapi.CompactStoreResult, error) {
		done, err := change(t.Ctx, func(done, total int64) { t.Progress("compact", done, total) })
		if err != nil {
			return dbusapi.CompactStoreResult{}, err
		}

		freed, taken := max(done.FreedBytes, 0), max(-done.FreedBytes, 0)
		outcome := reply.Outcome("the store keeps each file once from now on, freeing "+reply.Size(freed),
			"only Karapace 0.3.0 and later open it, until `karapacectl compact --undo`")
		if opts.Undo {
			outcome = reply.Outcome("the store is in the plain format, taking " + reply.Size(taken) + " more")
		}
		return dbusapi.CompactStoreResult{
			Outcome: outcome, Compact: !opts.Undo, ChangedObjects: uint64(done.Objects),
			FreedBytes: uint64(freed), TakenBytes: uint64(taken),
		}, nil
	})
}
