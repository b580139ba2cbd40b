package ops

import (
	"fmt"
	"math"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
)

// PruneRemote deletes from a directory or a registry what no tag needs.
func (d *Daemon) PruneRemote(caller Caller, opts dbusapi.PruneOptions) (*Job, error) {
	target, err := d.remotes.Find(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}

	spec := jobSpec{kind: "prune", subject: target.Address(), caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (dbusapi.PruneResult, error) {
		client, err := d.connectTo(t.ctx, target, opts.RemoteOptions)
		if err != nil {
			return dbusapi.PruneResult{}, err
		}
		defer client.Close()

		if path, isDirectory := target.Directory(); isDirectory && !dirremote.Exists(path) {
			return dbusapi.PruneResult{}, store.Errorf(store.ErrNotFound,
				"there is no remote at %s; check the path, and that its disk is mounted", client.Name())
		}

		pruned, err := client.Prune(t.ctx, transfer.PruneOptions{
			Keep: int(min(opts.Keep, math.MaxInt32)), DryRun: opts.DryRun, Progress: t.transferProgress,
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

	summary := fmt.Sprintf("%s %s on %s: %s, %s and %s", verb, size(pruned.FreedBytes), client.Name(),
		count(int64(len(pruned.Environments)), "version"), count(int64(pruned.Layers), "layer"),
		count(int64(pruned.Objects), "object"))
	if len(pruned.Environments)+pruned.Layers+pruned.Objects == 0 {
		summary = "nothing to free on " + client.Name()
	}

	return dbusapi.PruneResult{
		Remote:       client.Name(),
		DryRun:       dryRun,
		Environments: convertAll(pruned.Environments, envID),
		Layers:       uint64(pruned.Layers),
		Objects:      uint64(pruned.Objects),
		FreedBytes:   uint64(pruned.FreedBytes),
		Outcome:      outcome(summary, pruned.Notes...),
	}
}

// CompactRemote makes a directory keep only compressed objects and deltas, from now on.
func (d *Daemon) CompactRemote(caller Caller, opts dbusapi.CompactOptions) (*Job, error) {
	target, err := d.remotes.Find(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}

	spec := jobSpec{kind: "compact", subject: target.Address(), caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (dbusapi.CompactResult, error) {
		client, err := d.connectTo(t.ctx, target, opts.RemoteOptions)
		if err != nil {
			return dbusapi.CompactResult{}, err
		}
		defer client.Close()

		compacted, err := client.Compact(t.ctx, t.session, t.transferProgress)
		if err != nil {
			return dbusapi.CompactResult{}, err
		}

		summary := fmt.Sprintf("%s is compact: it took %s, and takes %s",
			client.Name(), size(compacted.BytesBefore), size(compacted.BytesAfter))
		return dbusapi.CompactResult{
			Remote:      client.Name(),
			BytesBefore: uint64(compacted.BytesBefore),
			BytesAfter:  uint64(compacted.BytesAfter),
			Outcome:     outcome(summary, "release 0.1.0 and the original Karapace cannot pull from a compact directory"),
		}, nil
	})
}
