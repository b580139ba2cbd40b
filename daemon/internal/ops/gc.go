package ops

import (
	"fmt"
	"math"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// GC removes what no environment needs.
func (d *Daemon) GC(caller Caller, opts dbusapi.GCOptions) (*Job, error) {
	return startJob(d, jobSpec{kind: "gc", subject: "store", caller: caller, options: opts.JobOptions}, func(t *task) (dbusapi.GCResult, error) {
		t.progress("scan", 0, 0)
		report, err := d.store.GC(t.ctx, store.GCOptions{
			DryRun: opts.DryRun, OlderThan: time.Duration(min(opts.OlderThan, math.MaxInt32)) * time.Second,
			Progress: func(done, total int64) { t.progress("remove", done, total) },
		})
		if err != nil {
			return dbusapi.GCResult{}, err
		}
		result := dbusapi.GCResult{
			DryRun: opts.DryRun, OrphanedEnvs: convertAll(report.OrphanedEnvs, envID),
			OrphanedLayers: convertAll(report.OrphanedLayers, key), OrphanedObjects: convertAll(report.OrphanedObjects, key),
			RemovedEnvs: uint64(report.RemovedEnvs), RemovedLayers: uint64(report.RemovedLayers),
			RemovedObjects: uint64(report.RemovedObjects), RemovedTrees: uint64(report.RemovedTrees),
		}
		things := func(envs, layers, objects int) string {
			return fmt.Sprintf("%s, %s and %s", count(envs, "environment"), count(layers, "layer"), count(objects, "object"))
		}
		if opts.DryRun {
			result.ReclaimableBytes = uint64(report.FreedBytes)
			result.Outcome = outcome(fmt.Sprintf("would remove %s, freeing %s",
				things(len(report.OrphanedEnvs), len(report.OrphanedLayers), len(report.OrphanedObjects)), size(report.FreedBytes)))
		} else {
			result.FreedBytes = uint64(report.FreedBytes)
			result.Outcome = outcome(fmt.Sprintf("removed %s, freeing %s",
				things(report.RemovedEnvs, report.RemovedLayers, report.RemovedObjects), size(report.FreedBytes)))
		}
		return result, nil
	})
}
