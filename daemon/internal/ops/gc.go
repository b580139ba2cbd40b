package ops

import (
	"fmt"
	"math"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/packed"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// GC removes what no environment needs, and packs the older versions that it spares.
func (d *Daemon) GC(caller Caller, opts dbusapi.GCOptions) (*Job, error) {
	olderThan := time.Duration(min(opts.OlderThan, math.MaxInt32)) * time.Second
	limits := packed.Limits{MaxAge: olderThan, MaxBytes: math.MaxInt64}
	if opts.KeepHistory {
		var err error
		if limits, err = packed.ReadLimits(d.configDir); err != nil {
			return nil, err
		}
	}

	spec := jobSpec{kind: "gc", subject: "store", caller: caller, options: opts.JobOptions}
	return startJob(d, spec, func(t *task) (dbusapi.GCResult, error) {
		t.progress("scan", 0, 0)
		if !opts.DryRun {
			t.rememberPackages()
		}

		done, err := d.collect(t, olderThan, limits, opts)
		if err != nil {
			return dbusapi.GCResult{}, err
		}
		return done.result(opts.DryRun), nil
	})
}

// collection tells what a GC did, in the store and in the archive of packed versions.
type collection struct {
	store.GCReport
	packing packing
	expired packed.Expired
	cache   prunedCache
}

func (d *Daemon) collect(
	t *task, olderThan time.Duration, limits packed.Limits, opts dbusapi.GCOptions,
) (done collection, err error) {
	st, dryRun := d.store, opts.DryRun
	archive, err := packed.Of(st).Lock(t.ctx)
	if err != nil {
		return done, err
	}
	defer archive.Unlock()

	// A store that GC refuses must lose nothing, its history included.
	if !dryRun && archive.Size() > 0 {
		if _, err := st.GC(t.ctx, store.GCOptions{DryRun: true, OlderThan: forever}); err != nil {
			return done, err
		}
	}
	if !dryRun {
		if done.packing, err = t.packHistory(archive, limits); err != nil {
			return done, err
		}
	}
	if done.expired, err = archive.Expire(limits, dryRun); err != nil {
		return done, err
	}

	done.GCReport, err = st.GC(t.ctx, store.GCOptions{
		DryRun: dryRun, OlderThan: olderThan, EvictIdleTrees: true,
		Progress: func(done, total int64) { t.progress("remove", done, total) },
		Outside: func() (store.OutsideClaims, error) {
			claims, err := t.outsideClaims(archive, done.expired)
			if err != nil {
				return claims, err
			}
			if done.cache, err = d.pruneBuildCache(dryRun, opts.BuildCache); err != nil {
				return claims, err
			}
			claims.Needed = append(claims.Needed, done.cache.Needed...)
			return withHistoryLimits(st, claims, limits, dryRun)
		},
	})
	return done, err
}

// outsideClaims gathers what the packed versions, and the updates that wait to be applied, ask of GC.
func (t *task) outsideClaims(archive *packed.Locked, expired packed.Expired) (store.OutsideClaims, error) {
	claims, err := archive.Claims(expired)
	claims.Needed = append(claims.Needed, t.history().Downloads()...)
	return claims, err
}

// withHistoryLimits settles the dropped versions that are still plain. Those past history's limits
// go. Recent ones stay, as do in a dry run those that would be packed. The rest go by GC's own age limit.
func withHistoryLimits(
	st *store.Store, claims store.OutsideClaims, limits packed.Limits, dryRun bool,
) (store.OutsideClaims, error) {
	dropped, err := st.HistoryOnly()
	for _, env := range dropped {
		id := store.Digest(env.ID)
		switch {
		case slices.Contains(claims.NoGrace, id): // It has been packed.
		case !limits.Admits(env):
			claims.NoGrace = append(claims.NoGrace, id)
		case dryRun || time.Since(env.UpdatedAt.Time()) < pushWindow:
			claims.Needed = append(claims.Needed, id)
		}
	}
	return claims, err
}

// total counts an expired version like any other dropped environment, with the layers and objects that only it had.
func (c collection) total() store.GCReport {
	report := c.GCReport
	for _, version := range c.expired.Versions {
		report.OrphanedEnvs = append(report.OrphanedEnvs, version.ID())
		report.RemovedEnvs++
	}
	report.OrphanedLayers = append(report.OrphanedLayers, c.expired.Layers...)
	report.RemovedLayers += len(c.expired.Layers)
	for _, object := range c.expired.Objects {
		if !slices.Contains(report.OrphanedObjects, object) {
			report.OrphanedObjects = append(report.OrphanedObjects, object)
			report.RemovedObjects++
		}
	}

	report.RemovedTrees += c.packing.trees
	report.FreedBytes += c.expired.Bytes + c.packing.freedBytes + c.cache.Bytes
	return report
}

func (c collection) result(dryRun bool) dbusapi.GCResult {
	report := c.total()
	result := dbusapi.GCResult{
		DryRun:          dryRun,
		OrphanedEnvs:    convertAll(report.OrphanedEnvs, envID),
		OrphanedLayers:  convertAll(report.OrphanedLayers, key),
		OrphanedObjects: convertAll(report.OrphanedObjects, key),
	}
	things := func(envs, layers, objects int) string {
		return fmt.Sprintf("%s, %s and %s", count(envs, "environment"), count(layers, "layer"),
			count(objects, "object"))
	}

	if dryRun {
		orphans := things(len(report.OrphanedEnvs), len(report.OrphanedLayers), len(report.OrphanedObjects))
		result.ReclaimableBytes = uint64(report.FreedBytes)
		result.Outcome = outcome(fmt.Sprintf("would remove %s, freeing %s", orphans, size(report.FreedBytes)),
			c.cache.Notes...)
		return result
	}

	result.RemovedEnvs = uint64(report.RemovedEnvs)
	result.RemovedLayers = uint64(report.RemovedLayers)
	result.RemovedObjects = uint64(report.RemovedObjects)
	result.RemovedTrees = uint64(report.RemovedTrees)
	result.PackedEnvs = uint64(c.packing.versions)
	result.FreedBytes = uint64(report.FreedBytes)

	summary := "removed " + things(report.RemovedEnvs, report.RemovedLayers, report.RemovedObjects)
	if c.packing.versions > 0 {
		summary += ", and packed " + count(c.packing.versions, "older version")
	}
	result.Outcome = outcome(summary+", freeing "+size(report.FreedBytes),
		slices.Concat(c.packing.notes, c.cache.Notes)...)
	return result
}
