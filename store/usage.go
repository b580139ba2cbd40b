package store

import (
	"cmp"
	"slices"

	"karapace.org/karapace/store/internal/diskusage"
)

// Usage is the bytes in each part of a store.
type Usage struct {
	Objects, Records, Trees, Changes, Partial int64
	Environments                              []EnvironmentUsage

	// Compact tells the store's layout. Twice is about what Layout.Compact would free.
	Compact bool
	Twice   int64
}

// EnvironmentUsage is the bytes that one environment refers to. Environments
// may share layers, so these can add up to more than the store holds.
type EnvironmentUsage struct {
	Metadata                   Metadata
	Layers, Snapshots, Changes int64
}

// Usage measures the store. What is unreadable counts as empty.
func (s *Store) Usage() (Usage, error) {
	listing, err := s.List()
	if err != nil {
		return Usage{}, err
	}
	keys, err := keysIn[LayerKey](s, layersDir)
	if err != nil {
		return Usage{}, err
	}
	var meter diskusage.Meter
	usage := Usage{
		Objects: meter.UsedBy(s.path(objectsDir)),
		Records: meter.UsedBy(s.path(layersDir)) + meter.UsedBy(s.path(metadataDir)),
		Compact: s.Layout().isCompact(),
		Partial: meter.UsedBy(s.path(partialDir)) + meter.UsedBy(s.path(stagingDir)),
	}
	usage.Trees, usage.Twice = s.measureTrees(&meter)
	sizes, snapshots := map[LayerKey]int64{}, map[LayerKey][]Snapshot{}
	for _, key := range keys {
		layer, _, _ := s.readLayer(key)
		sizes[key] = s.totalSize(layer.Objects())
		if layer.Kind == SnapshotLayer {
			snapshots[layer.Parent] = append(snapshots[layer.Parent], Snapshot{key, layer})
		}
	}
	for _, env := range listing.Environments {
		own := EnvironmentUsage{Metadata: env, Changes: s.wholeChangesSize(env.ID, meter.UsedBy(s.upperPath(env.ID)))}
		for _, key := range env.Layers() {
			own.Layers += sizes[key]
		}
		for _, snapshot := range snapshots[env.BaseLayer] {
			if snapshot.Layer.IsSnapshotOf(env) {
				own.Snapshots += sizes[snapshot.Key]
			}
		}
		usage.Changes += own.Changes
		usage.Environments = append(usage.Environments, own)
	}
	return usage, nil
}

// TreeSize returns the size of an environment's tars together, and pins nothing. What is unreadable counts as empty.
func (s *Store) TreeSize(env Metadata) int64 { return s.totalSize(s.readableTars(env)) }

func (s *Store) totalSize(objects []Digest) (total int64) {
	for _, object := range objects {
		size, _ := s.ObjectSize(object)
		total += size
	}
	return total
}

// readableTars passes over a damaged layer, and pins nothing.
func (s *Store) readableTars(env Metadata) (tars []Digest) {
	for _, key := range env.TreeLayers() {
		if layer, _, err := s.readLayer(key); err == nil && !layer.TarHash.IsZero() {
			tars = append(tars, layer.TarHash)
		}
	}
	return tars
}

// measureTrees returns the size of images/, and about how much of it is in tars as well.
func (s *Store) measureTrees(meter *diskusage.Meter) (total, twice int64) {
	inTars := map[string]int64{}
	due, _ := s.Layout().misplaced()
	for _, p := range due {
		inTars[p.tree.String()] += diskusage.Size(s.objectPath(p.tar))
	}

	names, _ := namesIn(s.path(imagesDir))
	// A file that two trees share counts for the first, so those with such tars go first.
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(inTars[b], inTars[a]) })
	for _, name := range names {
		size := meter.UsedBy(s.path(imagesDir + "/" + name))
		total, twice = total+size, twice+min(size, inTars[name])
	}
	return total, twice
}
