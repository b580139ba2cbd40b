package store

import (
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/store/internal/diskusage"
	"karapace.org/karapace/store/internal/gcplan"
)

// garbage is what a collection will remove, unless a job touches it first.
type garbage struct {
	envs     []unusedEnv
	layers   []LayerKey
	objects  []Digest
	trees    []Digest
	partials []string

	sizes map[string]int64 // by path
	bytes int64
}

// unusedEnv is an environment that will be removed.
type unusedEnv struct {
	Metadata
	// snapshots are the steps that remove its snapshots.
	snapshots []walStep
}

// findGarbage marks what the remaining environments need, and returns the rest.
func (c *collector) findGarbage() (*garbage, error) {
	listing, err := c.store.listAfresh()
	if err != nil {
		return nil, err
	}
	objects, err := keysIn[Digest](c.store, objectsDir)
	if err != nil {
		return nil, err
	}

	plan, found := gcplan.New(objects), &garbage{}
	plan.KeepObjects(slices.Collect(maps.Keys(c.needed))...)
	var kept []Metadata
	ownerless := map[LayerKey]bool{}
	for _, env := range listing.Environments {
		if c.isCollectable(listing, env) {
			found.envs = append(found.envs, c.withSnapshots(env, ownerless))
		} else {
			kept = append(kept, env)
			c.markEnvironment(plan, env)
		}
	}

	unreadable, err := c.sortLayers(plan, found, ownerless)
	if err != nil {
		return nil, err
	}
	if damage := slices.Concat(listing.Damaged, unreadable, c.missingLayers(plan, kept)); len(damage) > 0 {
		return nil, cannotCollect(damage)
	}

	found.objects = slices.DeleteFunc(plan.OrphanedObjects(), func(object Digest) bool {
		return c.isSpared(object, c.store.objectPath(object))
	})
	if found.trees, err = c.unusedTrees(plan, found.objects); err != nil {
		return nil, err
	}
	if found.partials, err = c.abandonedDownloads(); err != nil {
		return nil, err
	}
	c.measure(found)
	return found, c.ctx.Err()
}

func cannotCollect(damage []*Damage) error {
	var findings []string
	for _, file := range damage[:min(len(damage), 5)] {
		findings = append(findings, file.Finding())
	}
	return Errorf(ErrIntegrity,
		"gc removed nothing, because it cannot tell what is in use: %s; run `karapacectl verify --repair`",
		strings.Join(findings, "; "))
}

// isCollectable follows the format, but also spares the user's work.
func (c *collector) isCollectable(listing Listing, env Metadata) bool {
	if c.store.pins.Touched(Digest(env.ID)) || env.RefCount == 0 && c.needed[Digest(env.ID)] {
		return false
	}
	if c.hasGrace(Digest(env.ID)) && env.UpdatedAt.Time().After(c.cutoff) {
		return false
	}
	return c.store.isOnlyHistory(listing, env)
}

// isSpared reports a file that nothing refers to, but that a job or the age limit protects.
func (c *collector) isSpared(key Digest, path string) bool {
	return c.store.pins.Touched(key) || c.hasGrace(key) && modifiedAfter(path, c.cutoff)
}

// hasGrace reports whether the age limit applies to a key.
func (c *collector) hasGrace(key Digest) bool {
	return c.opts.OlderThan > 0 && !c.noGrace[key]
}

func modifiedAfter(path string, moment time.Time) bool {
	info, err := os.Lstat(path)
	return err != nil || info.ModTime().After(moment)
}

func (c *collector) markEnvironment(plan *gcplan.Plan[Digest], env Metadata) {
	plan.KeepObjects(env.ManifestHash)
	for _, key := range env.Layers() {
		plan.KeepLayer(Digest(key))
	}
	for _, snapshot := range c.store.markedSnapshots(env) {
		plan.KeepObjects(snapshot.TarHash)
	}
	if needsTree(env) || env.State != Archived && !c.opts.EvictIdleTrees {
		plan.KeepTree(treeKey(env))
	}
}

// sortLayers reads every layer, since any of them may be a live snapshot. It
// adds the unneeded ones to found, and returns the unreadable ones.
func (c *collector) sortLayers(plan *gcplan.Plan[Digest], found *garbage, ownerless map[LayerKey]bool) ([]*Damage, error) {
	keys, err := keysIn[LayerKey](c.store, layersDir)
	if err != nil {
		return nil, err
	}

	var unreadable []*Damage
	for _, key := range keys {
		if err := c.ctx.Err(); err != nil {
			return nil, err
		}
		layer, _, err := c.store.readLayer(key)
		if isMissing(err) {
			continue // A snapshot was deleted just now.
		}
		if damage, ok := errors.AsType[*Damage](err); ok {
			unreadable = append(unreadable, damage)
		}

		offered := gcplan.Layer[Digest]{Key: Digest(key), Objects: layer.Objects()}
		if layer.Kind == SnapshotLayer && !ownerless[key] {
			offered.SnapshotOn = Digest(layer.Parent)
		}
		switch {
		case plan.Offer(offered):
		case c.isSpared(Digest(key), c.store.layerPath(key)):
			plan.KeepObjects(offered.Objects...)
		default:
			found.layers = append(found.layers, key)
		}
	}
	return unreadable, nil
}

// withSnapshots adds to ownerless the snapshots of an environment of ours that is being removed.
// By the format alone they would stay for as long as another one has the same base.
func (c *collector) withSnapshots(env Metadata, ownerless map[LayerKey]bool) unusedEnv {
	unused := unusedEnv{Metadata: env}
	if !c.store.isOurs(env.ID) {
		return unused
	}

	snapshots, _ := c.store.Snapshots(env) // sortLayers finds an unreadable layer too.
	for _, snapshot := range snapshots {
		ownerless[snapshot.Key] = true
	}
	if len(c.store.markedTars(env.ID)) > 0 {
		unused.snapshots = c.store.snapshotRemovals(env)
	}
	return unused
}

func (c *collector) missingLayers(plan *gcplan.Plan[Digest], kept []Metadata) (missing []*Damage) {
	for _, env := range kept {
		for _, key := range env.Layers() {
			if plan.Lacks(Digest(key)) && (key != env.PolicyLayer || !c.store.mayLackPolicy(env)) {
				missing = append(missing, &Damage{LayerFile, Digest(key), c.store.layerPath(key), os.ErrNotExist})
			}
		}
	}
	return missing
}

// unusedTrees leaves a tree in which an object that stays has its files. The object's tar would take as much room.
func (c *collector) unusedTrees(plan *gcplan.Plan[Digest], orphans []Digest) ([]Digest, error) {
	split, err := c.store.splitObjects()
	if err != nil {
		return nil, err
	}
	isOrphan := setOf(orphans)
	for _, object := range split {
		if !isOrphan[object.tar] {
			plan.KeepTree(object.tree)
		}
	}

	trees, err := c.store.ownTrees()
	isUsed := func(key Digest) bool { return plan.NeedsTree(key) || c.store.pins.Touched(key) }
	return slices.DeleteFunc(trees, isUsed), err
}

func (c *collector) abandonedDownloads() ([]string, error) {
	names, err := namesIn(c.store.path(partialDir))
	cutoff := time.Now().Add(-max(partialLifetime, c.opts.OlderThan))
	isRecent := func(name string) bool { return modifiedAfter(c.store.path(partialDir+"/"+name), cutoff) }
	return slices.DeleteFunc(names, isRecent), err
}

// measure notes what each removal will free.
func (c *collector) measure(found *garbage) {
	var paths []string
	for _, env := range found.envs {
		paths = append(paths, c.store.metadataPath(env.ID), c.store.envPath(env.ID))
	}
	for _, key := range found.layers {
		paths = append(paths, c.store.layerPath(key))
	}
	for _, object := range found.objects {
		paths = append(paths, c.store.objectPath(object))
	}
	for _, key := range found.trees {
		paths = append(paths, c.store.treePath(key))
	}
	for _, name := range found.partials {
		paths = append(paths, c.store.path(partialDir+"/"+name))
	}

	var meter diskusage.Meter
	found.sizes = map[string]int64{}
	for _, path := range paths {
		if c.ctx.Err() != nil {
			return
		}
		found.sizes[path] = meter.FreedBy(path)
		found.bytes += found.sizes[path]
	}
}
