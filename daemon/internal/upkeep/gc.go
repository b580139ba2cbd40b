// Package upkeep keeps a store small and sound: garbage collection, packing in the background, verify and repair.
package upkeep

import (
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Collector collects garbage.
type Collector struct {
	Jobs      *jobs.Runner
	Store     *store.Store
	Catalog   *catalog.Catalog
	Contents  *contents.Lister
	ConfigDir string
}

// GC removes what no environment needs, and packs the earlier versions that it spares.
func (c *Collector) GC(caller jobs.Caller, opts dbusapi.GCOptions) (*jobs.Job, error) {
	olderThan := time.Duration(min(opts.OlderThan, math.MaxInt32)) * time.Second
	limits := catalog.Limits{MaxAge: olderThan, MaxBytes: math.MaxInt64}
	if opts.KeepHistory {
		var err error
		if limits, err = catalog.ReadLimits(c.ConfigDir); err != nil {
			return nil, err
		}
	}

	spec := jobs.Spec{Kind: "gc", Subject: "store", Caller: caller, Options: opts.JobOptions}
	return jobs.Start(c.Jobs, spec, func(t *jobs.Task) (dbusapi.GCResult, error) {
		t.Progress("scan", 0, 0)
		if !opts.DryRun {
			if err := c.Catalog.Tidy(); err != nil {
				slog.Warn("could not tidy up after names that are gone", "error", err)
			}
			c.Contents.Remember(t)
		}

		done, err := c.collect(t, olderThan, limits, opts)
		if err != nil {
			return dbusapi.GCResult{}, err
		}
		return done.result(opts.DryRun), nil
	})
}

// collection tells what a GC did, in the store and in the archive of packed versions.
type collection struct {
	store.GCReport
	packing catalog.Packing
	expired catalog.Expired
	cache   prunedCache
}

func (c *Collector) collect(
	t *jobs.Task, olderThan time.Duration, limits catalog.Limits, opts dbusapi.GCOptions,
) (done collection, err error) {
	st, dryRun := c.Store, opts.DryRun
	shelf, err := c.Catalog.OpenShelf(t.Ctx)
	if err != nil {
		return done, err
	}
	defer shelf.Close()

	// A store that GC refuses must lose nothing, its history included.
	if !dryRun && c.Catalog.PackedSize() > 0 {
		if _, err := st.GC(t.Ctx, store.GCOptions{DryRun: true, OlderThan: catalog.Forever}); err != nil {
			return done, err
		}
	}
	if !dryRun {
		if done.packing, err = shelf.Pack(t, limits); err != nil {
			return done, err
		}
	}
	if done.expired, err = shelf.Expire(limits, dryRun); err != nil {
		return done, err
	}

	done.GCReport, err = st.GC(t.Ctx, store.GCOptions{
		DryRun: dryRun, OlderThan: olderThan, EvictIdleTrees: true,
		Progress: func(done, total int64) { t.Progress("remove", done, total) },
		Outside: func() (store.OutsideClaims, error) {
			claims, err := shelf.Claims(done.expired)
			if err != nil {
				return claims, err
			}
			if done.cache, err = c.pruneBuildCache(dryRun, opts.BuildCache); err != nil {
				return claims, err
			}
			claims.Needed = append(claims.Needed, done.cache.Needed...)
			return shelf.WithLimits(claims, limits, dryRun)
		},
	})
	return done, err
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

	report.RemovedTrees += c.packing.Trees
	report.FreedBytes += c.expired.Bytes + c.packing.FreedBytes + c.cache.Bytes
	return report
}

func (c collection) result(dryRun bool) dbusapi.GCResult {
	report := c.total()
	result := dbusapi.GCResult{
		DryRun:          dryRun,
		OrphanedEnvs:    reply.Each(report.OrphanedEnvs, reply.EnvID),
		OrphanedLayers:  reply.Each(report.OrphanedLayers, reply.Key),
		OrphanedObjects: reply.Each(report.OrphanedObjects, reply.Key),
	}
	things := func(envs, layers, objects int) string {
		return fmt.Sprintf("%s, %s and %s", reply.Count(envs, "environment"), reply.Count(layers, "layer"),
			reply.Count(objects, "object"))
	}

	if dryRun {
		orphans := things(len(report.OrphanedEnvs), len(report.OrphanedLayers), len(report.OrphanedObjects))
		result.ReclaimableBytes = uint64(report.FreedBytes)
		result.Outcome = reply.Outcome(fmt.Sprintf("would remove %s, freeing %s", orphans, reply.Size(report.FreedBytes)),
			c.cache.Notes...)
		return result
	}

	result.RemovedEnvs = uint64(report.RemovedEnvs)
	result.RemovedLayers = uint64(report.RemovedLayers)
	result.RemovedObjects = uint64(report.RemovedObjects)
	result.RemovedTrees = uint64(report.RemovedTrees)
	result.PackedEnvs = uint64(c.packing.Versions)
	result.FreedBytes = uint64(report.FreedBytes)

	summary := "removed " + things(report.RemovedEnvs, report.RemovedLayers, report.RemovedObjects)
	if c.packing.Versions > 0 {
		summary += ", and packed " + reply.Count(c.packing.Versions, "earlier version")
	}
	result.Outcome = reply.Outcome(summary+", freeing "+reply.Size(report.FreedBytes),
		slices.Concat(c.packing.Notes, c.cache.Notes)...)
	return result
}
