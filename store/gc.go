package store

import (
	"context"
	"fmt"
	"log/slog"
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
	// EvictIdleTrees also removes the trees of the dropped environments that stay.
	EvictIdleTrees bool
	// Progress, which may be nil, hears of bytes freed.
	Progress func(done, total int64)
	// Outside, which may be nil, speaks for the files beside the store that depend on it.
	// It is called once the collection has begun, so no job can change its answer unnoticed.
	Outside func() (OutsideClaims, error)
}

// OutsideClaims is what a cache or an archive beside the store asks of a collection.
type OutsideClaims struct {
	// Needed are objects and dropped environments to keep.
	Needed []Digest
	// NoGrace are environments, layers and objects that OlderThan does not spare,
	// such as those of which there is a copy outside.
	NoGrace []Digest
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
	// This may leave a tree unused. What stops it, such as a full disk, must not stop a collection.
	if !opts.DryRun {
		if err := s.Layout().Settle(ctx); err != nil && ctx.Err() == nil {
			slog.Warn("the store keeps some files twice for now", "error", err)
		}
	}

	release, err := s.excludeGC(ctx)
	if err != nil {
		return GCReport{}, err
	}
	defer release()
	endCollection := s.pins.BeginCollection()
	defer endCollection()

	c := collector{store: s, ctx: ctx, opts: opts, cutoff: time.Now().Add(-opts.OlderThan)}
	if opts.Outside != nil {
		outside, err := opts.Outside()
		if err != nil {
			return GCReport{}, err
		}
		c.needed, c.noGrace = setOf(outside.Needed), setOf(outside.NoGrace)
	}
	found, err := c.findGarbage()
	if err != nil {
		return GCReport{}, err
	}

	c.report = GCReport{OrphanedLayers: found.layers, OrphanedObjects: found.objects}
	for _, env := range found.envs {
		c.report.OrphanedEnvs = append(c.report.OrphanedEnvs, env.ID)
	}
	if opts.DryRun {
		c.report.FreedBytes = found.bytes
		return c.report, nil
	}

	c.total = found.bytes
	if err := c.remove(found); err != nil {
		return c.report, err
	}
	s.recountAll()
	return c.report, nil
}

func setOf(keys []Digest) map[Digest]bool {
	set := make(map[Digest]bool, len(keys))
	for _, key := range keys {
		set[key] = true
	}
	return set
}

// excludeGC waits until no collection is running, and keeps any from starting.
func (s *Store) excludeGC(ctx context.Context) (release func(), err error) {
	return s.exclusive.Lock(ctx, Digest{})
}

// collector is one run of GC. gcplan.go finds the garbage, and this file removes it.
type collector struct {
	store *Store
	ctx   context.Context
	opts  GCOptions
	// needed and noGrace are the OutsideClaims.
	needed, noGrace map[Digest]bool
	// cutoff is the moment after which OlderThan spares things.
	cutoff time.Time

	report GCReport
	total  int64
}

// remove takes environments, then layers, then objects, with a sync after each
// kind, so that no record is ever left naming something that is gone.
func (c *collector) remove(found *garbage) error {
	allGone, err := c.removeEnvs(found)
	if err != nil {
		return err
	}
	if !allGone {
		// One was taken into use meanwhile, and needs its layers after all.
		if found, err = c.findGarbage(); err != nil {
			return err
		}
	}

	for _, step := range []func(*garbage) error{c.removeLayers, c.removeObjects, c.removePartials, c.removeTrees} {
		if err := step(found); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) removeEnvs(found *garbage) (allGone bool, err error) {
	for _, env := range found.envs {
		id := env.ID
		if err := c.ctx.Err(); err != nil {
			return false, err
		}
		removed, err := c.removeEnv(env)
		if err != nil {
			return false, fmt.Errorf("remove environment %s: %w", id.Short(), err)
		}
		if removed {
			c.report.RemovedEnvs++
			c.addFreed(found.sizes[c.store.metadataPath(id)] + found.sizes[c.store.envPath(id)])
		}
	}
	return c.report.RemovedEnvs == len(found.envs), nil
}

// removeEnv leaves an environment that is not as it was when the plan was made. Whoever
// adds work to one has pinned it, and whoever names it or sets its state has written its record.
func (c *collector) removeEnv(planned unusedEnv) (removed bool, err error) {
	s := c.store
	s.records.Lock()
	defer s.records.Unlock()

	env, err := s.readMetadata(planned.ID)
	if err != nil || env.sum() != planned.sum() || s.pins.Touched(Digest(env.ID)) {
		s.pins.Touch(Digest(planned.ID)) // Whatever becomes of it now, it is live for the rest of this run.
		return false, nil
	}
	return true, s.destroy(env.ID, "", planned.snapshots...)
}

func (c *collector) removeLayers(found *garbage) error {
	for _, key := range found.layers {
		removed, err := c.removeFile(found, Digest(key), c.store.layerPath(key))
		if err != nil {
			return err
		}
		if removed {
			c.report.RemovedLayers++
			continue
		}

		// A job has taken the layer into use, so its objects stay too.
		layer, _, _ := c.store.readLayer(key)
		for _, object := range layer.Objects() {
			c.store.pins.Touch(object)
		}
	}
	return durable.SyncDir(c.store.path(layersDir))
}

func (c *collector) removeObjects(found *garbage) error {
	for _, object := range found.objects {
		removed, err := c.removeFile(found, object, c.store.objectPath(object))
		if err != nil {
			return err
		}
		if removed {
			c.report.RemovedObjects++
		}
	}
	return durable.SyncDir(c.store.path(objectsDir))
}

func (c *collector) removePartials(found *garbage) error {
	for _, name := range found.partials {
		object, _ := ParseDigest(strings.TrimSuffix(name, bookmarkSuffix))
		if _, err := c.removeFile(found, object, c.store.path(partialDir+"/"+name)); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) removeTrees(found *garbage) error {
	for _, key := range found.trees {
		if err := c.removeTree(found, key); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) removeTree(found *garbage, key Digest) error {
	unlock, locked := c.store.exclusive.TryLock(key)
	if !locked {
		return nil // It is being unpacked.
	}
	defer unlock()

	withdrawn, err := c.removeFile(found, key, c.store.treePath(key)+"/"+completeMark)
	if err != nil || !withdrawn {
		return err
	}
	if err := c.store.removeTree(key, Digest{}); err != nil {
		return err
	}
	c.report.RemovedTrees++
	c.addFreed(found.sizes[c.store.treePath(key)])
	return nil
}

// removeFile leaves the file if a job has touched its key since the collection began.
func (c *collector) removeFile(found *garbage, key Digest, path string) (removed bool, err error) {
	if err := c.ctx.Err(); err != nil {
		return false, err
	}
	// While the file is open, unlinking it is quick; the blocks are freed at the close.
	if file, err := os.Open(path); err == nil {
		defer file.Close()
	}

	removed, err = c.store.pins.IfUntouched(key, func() error { return ignoreMissing(os.Remove(path)) })
	if err != nil || !removed {
		return false, err
	}
	c.addFreed(found.sizes[path])
	return true, nil
}

func (c *collector) addFreed(bytes int64) {
	c.report.FreedBytes += bytes
	if c.opts.Progress != nil {
		c.opts.Progress(c.report.FreedBytes, max(c.total, c.report.FreedBytes))
	}
}
