package store

import "karapace.org/karapace/store/internal/diskusage"

// Usage is the bytes in each part of a store.
type Usage struct {
	Objects, Records, Trees, Changes, Partial int64
	Environments                              []EnvironmentUsage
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
		Trees:   meter.UsedBy(s.path(imagesDir)),
		Partial: meter.UsedBy(s.path(partialDir)) + meter.UsedBy(s.path(stagingDir)),
	}
	sizes, snapshots := map[LayerKey]int64{}, map[LayerKey][]Snapshot{}
	for _, key := range keys {
		layer, _, _ := s.readLayer(key)
		for _, object := range layer.Objects() {
			sizes[key] += diskusage.Size(s.objectPath(object))
		}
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
func (s *Store) TreeSize(env Metadata) (total int64) {
	for _, key := range env.TreeLayers() {
		if layer, _, err := s.readLayer(key); err == nil {
			total += diskusage.Size(s.objectPath(layer.TarHash))
		}
	}
	return total
}
