package exchange

import (
	"fmt"
	"math"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
)

// PruneRemote deletes from a directory or a registry what no tag needs.
func (r *Remotes) PruneRemote(caller jobs.Caller, opts dbusapi.PruneOptions) (*jobs.Job, error) {
	target, err := r.Config.Find(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "prune", Subject: target.Address(), Caller: caller, Options: opts.JobOptions}
	return jobs.Start(r.Jobs, spec, func(t *jobs.Task) (dbusapi.PruneResult, error) {
		client, err := r.Dialer.Connect(t.Ctx, target, opts.RemoteOptions)
		if err != nil {
			return dbusapi.PruneResult{}, err
		}
		defer client.Close()

		if path, isDirectory := target.Directory(); isDirectory && !dirremote.Exists(path) {
			return dbusapi.PruneResult{}, store.Errorf(store.ErrNotFound,
				"there is no remote at %s; check the path, and that its disk is mounted", client.Name())
		}

		pruned, err := client.Prune(t.Ctx, transfer.PruneOptions{
			Keep: int(min(opts.Keep, math.MaxInt32)), DryRun: opts.DryRun, Progress: t.TransferProgress,
		})
		if err != nil {
			return dbusapi.PruneResult{}, err
		}
		return reportPrune(client, pruned, opts.DryRun), nil
	})
}

func reportPrune(client *transfer.Client, pruned transfer.PruneResult, dryRun bool) dbusapi.PruneResult {
	verb := "freed"
	if dryRun {
		verb = "would free"
	}

	summary := fmt.Sprintf("%s %s on %s: %s, %s and %s", verb, reply.Size(pruned.FreedBytes), client.Name(),
		reply.Count(int64(len(pruned.Environments)), "version"), reply.Count(int64(pruned.Layers), "layer"),
		reply.Count(int64(pruned.Objects), "object"))
	if len(pruned.Environments)+pruned.Layers+pruned.Objects == 0 {
		summary = "nothing to free on " + client.Name()
	}

	return dbusapi.PruneResult{
		Remote:       client.Name(),
		DryRun:       dryRun,
		Environments: reply.Each(pruned.Environments, reply.EnvID),
		Layers:       uint64(pruned.Layers),
		Objects:      uint64(pruned.Objects),
		FreedBytes:   uint64(pruned.FreedBytes),
		Outcome:      reply.Outcome(summary, pruned.Notes...),
	}
}

// CompactRemote makes a directory keep only compressed objects and deltas, from now on.
func (r *Remotes) CompactRemote(caller jobs.Caller, opts dbusapi.CompactOptions) (*jobs.Job, error) {
	target, err := r.Config.Find(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}

	spec := jobs.Spec{Kind: "compact", Subject: target.Address(), Caller: caller, Options: opts.JobOptions}
	return jobs.Start(r.Jobs, spec, func(t *jobs.Task) (dbusapi.CompactResult, error) {
		client, err := r.Dialer.Connect(t.Ctx, target, opts.RemoteOptions)
		if err != nil {
			return dbusapi.CompactResult{}, err
		}
		defer client.Close()

		compacted, err := client.Compact(t.Ctx, t.Session, t.TransferProgress)
		if err != nil {
			return dbusapi.CompactResult{}, err
		}

		summary := fmt.Sprintf("%s is compact: it took %s, and takes %s",
			client.Name(), reply.Size(compacted.BytesBefore), reply.Size(compacted.BytesAfter))
		return dbusapi.CompactResult{
			Remote:      client.Name(),
			BytesBefore: uint64(compacted.BytesBefore),
			BytesAfter:  uint64(compacted.BytesAfter),
			Outcome:     reply.Outcome(summary, "release 0.1.0 and the original Karapace cannot pull from a compact directory"),
		}, nil
	})
}
