package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"karapace.org/karapace/store/durable"
)

// partialLifetime is how long an interrupted download waits to be resumed.
const partialLifetime = 24 * time.Hour

// GCOptions adjusts a collection.
type GCOptions struct {
	DryRun bool
	// OlderThan spares whatever was dropped or written more recently than this.
	OlderThan time.Duration
	// Progress, which may be nil, hears of bytes freed.
	Progress func(done, total int64)
}

// GCReport lists what nothing needs, and counts what was removed.
type GCReport struct {
	OrphanedEnvs    []EnvID
	OrphanedLayers  []LayerKey
	OrphanedObjects []Digest

	RemovedEnvs, RemovedLayers, RemovedObjects, RemovedTrees int
	// FreedBytes is the room gained, or in a dry run the room that would be.
	FreedBytes int64
}

// GC removes what no live environment needs. It may run beside any other work,
// and stops between two removals when ctx ends. If it cannot read a record that
// may be live, it removes nothing and returns an ErrIntegrity that names the file.
func (s *Store) GC(ctx context.Context, opts GCOptions) (GCReport, error) {
	release, err := s.excludeGC(ctx)
	if err != nil {
		return GCReport{}, err
	}
	defer release()
	if err := ignoreMissing(s.checkVersion()); err != nil {
		return GCReport{}, err
	}
	defer s.pins.track()()
	c := collector{Store: s, ctx: ctx, opts: opts, cutoff: time.Now().Add(-opts.OlderThan)}
	plan, err := c.plan()
	if err != nil {
		return GCReport{}, err
	}
	c.report = GCReport{OrphanedEnvs: plan.envs, OrphanedLayers: plan.layers, OrphanedObjects: plan.objects}
	if opts.DryRun {
		c.report.FreedBytes = plan.bytes
		return c.report, nil
	}
	c.total = plan.bytes
	err = c.execute(plan)
	return c.report, err
}

// excludeGC waits until no collection is running, and keeps any from starting.
func (s *Store) excludeGC(ctx context.Context) (release func(), err error) {
	return s.exclusive.lock(ctx, Digest{})
}

type collector struct {
	*Store
	ctx    context.Context
	opts   GCOptions
	cutoff time.Time
	report GCReport
	total  int64
}

// execute removes environments, then layers, then objects, with a sync after
// each kind, so that no record is ever left naming something that is gone.
func (c *collector) execute(plan *gcPlan) error {
	revived, err := c.removeEnvs(plan)
	if err == nil && revived {
		// That environment needs its layers after all.
		plan, err = c.plan()
	}
	if err != nil {
		return err
	}
	spared := map[Digest]bool{}
	for _, key := range plan.layers {
		removed, err := c.removeFile(plan, Digest(key), c.layerPath(key), &c.report.RemovedLayers)
		if err != nil {
			return err
		}
		if !removed {
			layer, _, _ := c.readLayer(key)
			for _, object := range layer.Objects() {
				spared[object] = true
			}
		}
	}
	if err := durable.SyncDir(c.path(layersDir)); err != nil {
		return err
	}
	for _, object := range plan.objects {
		if !spared[object] {
			if _, err := c.removeFile(plan, object, c.objectPath(object), &c.report.RemovedObjects); err != nil {
				return err
			}
		}
	}
	for _, name := range plan.partials {
		digest, _ := ParseDigest(strings.TrimSuffix(name, bookmarkSuffix))
		if _, err := c.removeFile(plan, digest, c.path(partialDir+"/"+name), new(int)); err != nil {
			return err
		}
	}
	return errors.Join(c.removeTrees(plan), durable.SyncDir(c.path(objectsDir)))
}

func (c *collector) removeEnvs(plan *gcPlan) (revived bool, err error) {
	for _, id := range plan.envs {
		if err := c.ctx.Err(); err != nil {
			return false, err
		}
		removed, err := c.removeEnv(id)
		if err != nil {
			return false, fmt.Errorf("remove environment %s: %w", id.Short(), err)
		}
		if revived = revived || !removed; removed {
			c.report.RemovedEnvs++
			c.freed(plan.sizes[c.metadataPath(id)] + plan.sizes[c.envPath(id)])
		}
	}
	return revived, nil
}

func (c *collector) removeEnv(id EnvID) (bool, error) {
	c.records.Lock()
	defer c.records.Unlock()
	if env, err := c.readMetadata(id); err != nil || !c.collectable(env) {
		// Whatever becomes of it now, it counts as live for the rest of this run.
		c.pins.add(Digest(id))
		c.pins.release(Digest(id))
		return false, nil
	}
	return true, c.destroy(id, "")
}

func (c *collector) removeFile(plan *gcPlan, key Digest, path string, count *int) (bool, error) {
	if err := c.ctx.Err(); err != nil {
		return false, err
	}
	// While the file is open, unlinking it is quick; the blocks are freed at the close.
	if file, err := os.Open(path); err == nil {
		defer file.Close()
	}
	removed, err := c.pins.unlessTouched(key, func() error { return ignoreMissing(os.Remove(path)) })
	if removed && err == nil {
		*count++
		c.freed(plan.sizes[path])
	}
	return removed, err
}

func (c *collector) removeTrees(plan *gcPlan) error {
	for _, key := range plan.trees {
		unlock, _ := c.exclusive.tryLock(key)
		if unlock == nil {
			continue
		}
		removed, err := c.removeFile(plan, key, c.treePath(key)+"/"+completeMark, &c.report.RemovedTrees)
		if removed && err == nil {
			err = c.removeTree(key)
			c.freed(plan.sizes[c.treePath(key)])
		}
		if unlock(); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) freed(bytes int64) {
	if c.report.FreedBytes += bytes; c.opts.Progress != nil {
		c.opts.Progress(c.report.FreedBytes, max(c.total, c.report.FreedBytes))
	}
}
