package store

import (
	"errors"
	"os"
	"slices"
	"strings"
	"time"
)

// gcPlan is what a collection will remove, unless a job touches it first.
type gcPlan struct {
	envs     []EnvID
	layers   []LayerKey
	objects  []Digest
	trees    []Digest
	partials []string
	sizes    map[string]int64 // by path
	bytes    int64
}

// liveSet is what the surviving environments need.
type liveSet struct {
	layers map[LayerKey]bool
	trees  map[Digest]bool
	// stored is every object, sorted, and needed has a mark for each. A map would take four times the room.
	stored []Digest
	needed []bool
}

func (l liveSet) keep(objects ...Digest) {
	for _, object := range objects {
		if i, found := slices.BinarySearchFunc(l.stored, object, compareKeys); found {
			l.needed[i] = true
		}
	}
}

func (c *collector) plan() (*gcPlan, error) {
	listing, err := c.listAfresh()
	if err != nil {
		return nil, err
	}
	plan := &gcPlan{sizes: map[string]int64{}}
	stored, err := keysIn[Digest](c.Store, objectsDir)
	if err != nil {
		return nil, err
	}
	live := liveSet{map[LayerKey]bool{}, map[Digest]bool{}, stored, make([]bool, len(stored))}
	doubts := listing.Damaged
	var kept []Metadata
	for _, env := range listing.Environments {
		if c.collectable(env) {
			plan.envs = append(plan.envs, env.ID)
			continue
		}
		kept = append(kept, env)
		live.keep(env.ManifestHash)
		// An archived environment cannot run, and its tree can be unpacked again.
		live.trees[treeKey(env)] = live.trees[treeKey(env)] || env.State != Archived
		for _, key := range env.Layers() {
			live.layers[key] = true
		}
		for _, snapshot := range c.receipted(env) {
			live.keep(snapshot.TarHash)
		}
	}
	layerDoubts, err := c.planLayers(plan, live, kept)
	if err != nil {
		return nil, err
	}
	if doubts = append(doubts, layerDoubts...); len(doubts) > 0 {
		return nil, cannotCollect(doubts)
	}
	if err := c.planFiles(plan, live); err != nil {
		return nil, err
	}
	c.measure(plan)
	return plan, c.ctx.Err()
}

func cannotCollect(doubts []*Damage) error {
	var findings []string
	for _, damage := range doubts[:min(len(doubts), 5)] {
		findings = append(findings, damage.Finding())
	}
	return Errorf(ErrIntegrity, "gc removed nothing, because it cannot tell what is in use: %s; run `karapacectl verify --repair`", strings.Join(findings, "; "))
}

// collectable follows the format, but also spares work done in an environment of ours.
func (c *collector) collectable(env Metadata) bool {
	if env.RefCount > 0 || env.State == Running || env.State == Archived || c.pins.wasTouched(Digest(env.ID)) {
		return false
	}
	if c.opts.OlderThan > 0 && env.UpdatedAt.Time().After(c.cutoff) {
		return false
	}
	return !c.isOurs(env.ID) || c.worthKeeping(env) == ""
}

// spared reports a file that nothing refers to, but that a job or the age limit protects.
func (c *collector) spared(key Digest, path string) bool {
	return c.pins.wasTouched(key) || c.opts.OlderThan > 0 && modifiedAfter(path, c.cutoff)
}

func modifiedAfter(path string, moment time.Time) bool {
	info, err := os.Lstat(path)
	return err != nil || info.ModTime().After(moment)
}

// planLayers reads every layer, since any of them may be a live snapshot.
func (c *collector) planLayers(plan *gcPlan, live liveSet, kept []Metadata) (doubts []*Damage, err error) {
	keys, err := keysIn[LayerKey](c.Store, layersDir)
	if err != nil {
		return nil, err
	}
	present := map[LayerKey]bool{}
	for _, key := range keys {
		if err := c.ctx.Err(); err != nil {
			return nil, err
		}
		layer, _, err := c.readLayer(key)
		if isMissing(err) {
			continue // A snapshot was deleted just now.
		}
		present[key] = true
		if damage, ok := errors.AsType[*Damage](err); ok {
			doubts = append(doubts, damage)
		} else if live.layers[key] || layer.Kind == SnapshotLayer && live.layers[layer.Parent] || c.spared(Digest(key), c.layerPath(key)) {
			live.keep(layer.Objects()...)
		} else {
			plan.layers = append(plan.layers, key)
		}
	}
	for _, env := range kept {
		for _, key := range env.Layers() {
			if !present[key] && (key != env.PolicyLayer || !c.mayLackPolicy(env)) {
				doubts = append(doubts, &Damage{LayerFile, Digest(key), c.layerPath(key), os.ErrNotExist})
			}
		}
	}
	return doubts, nil
}

func (c *collector) planFiles(plan *gcPlan, live liveSet) error {
	for i, object := range live.stored {
		if !live.needed[i] && !c.spared(object, c.objectPath(object)) {
			plan.objects = append(plan.objects, object)
		}
	}
	trees, err := keysIn[Digest](c.Store, imagesDir)
	if err != nil {
		return err
	}
	for _, key := range trees {
		if !live.trees[key] && exists(c.treePath(key)+"/"+ownedMark) && !c.pins.wasTouched(key) {
			plan.trees = append(plan.trees, key)
		}
	}
	partials, err := namesIn(c.path(partialDir))
	for _, name := range partials {
		if !modifiedAfter(c.path(partialDir+"/"+name), time.Now().Add(-max(partialLifetime, c.opts.OlderThan))) {
			plan.partials = append(plan.partials, name)
		}
	}
	return err
}

func (c *collector) measure(plan *gcPlan) {
	var m meter
	add := func(path string) {
		if c.ctx.Err() == nil {
			plan.sizes[path] = m.freedBy(path)
			plan.bytes += plan.sizes[path]
		}
	}
	for _, id := range plan.envs {
		add(c.metadataPath(id))
		add(c.envPath(id))
	}
	for _, key := range plan.layers {
		add(c.layerPath(key))
	}
	for _, object := range plan.objects {
		add(c.objectPath(object))
	}
	for _, key := range plan.trees {
		add(c.treePath(key))
	}
	for _, name := range plan.partials {
		add(c.path(partialDir + "/" + name))
	}
}
