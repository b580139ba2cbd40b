package store

import (
	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/internal/dirfd"
)

// meter adds up the sizes of files, and knows that trees share them by hard links.
type meter struct {
	seen map[uint64]uint64 // links met so far, by inode
}

// usedBy counts a file at the first of its links.
func (m *meter) usedBy(path string) int64 {
	return m.walk(path, func(seen, _ uint64) bool { return seen == 1 })
}

// freedBy counts a file at the last of its links, so one that is linked from elsewhere is left out.
func (m *meter) freedBy(path string) int64 {
	return m.walk(path, func(seen, links uint64) bool { return seen == links })
}

func (m *meter) walk(path string, counts func(seen, links uint64) bool) (total int64) {
	if m.seen == nil {
		m.seen = map[uint64]uint64{}
	}
	add := func(stat *unix.Stat_t) bool {
		if stat.Mode&unix.S_IFMT != unix.S_IFREG {
			return true
		}
		links := uint64(stat.Nlink) //nolint:unconvert // Nlink is narrower on some machines.
		if links > 1 {
			m.seen[stat.Ino]++
		}
		if links == 1 || counts(m.seen[stat.Ino], links) {
			total += stat.Size
		}
		return true
	}
	var stat unix.Stat_t
	if unix.Lstat(path, &stat) == nil && add(&stat) && stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		if dir, err := dirfd.Open(unix.AT_FDCWD, path); err == nil {
			dirfd.Visit(dir, add)
			_ = unix.Close(dir)
		}
	}
	return total
}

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
	var m meter
	usage := Usage{
		Objects: m.usedBy(s.path(objectsDir)),
		Records: m.usedBy(s.path(layersDir)) + m.usedBy(s.path(metadataDir)),
		Trees:   m.usedBy(s.path(imagesDir)),
		Partial: m.usedBy(s.path(partialDir)) + m.usedBy(s.path(stagingDir)),
	}
	sizes, snapshots := map[LayerKey]int64{}, map[LayerKey][]Snapshot{}
	for _, key := range keys {
		layer, _, _ := s.readLayer(key)
		for _, object := range layer.Objects() {
			sizes[key] += new(meter).usedBy(s.objectPath(object))
		}
		if layer.Kind == SnapshotLayer {
			snapshots[layer.Parent] = append(snapshots[layer.Parent], Snapshot{key, layer})
		}
	}
	for _, env := range listing.Environments {
		own := EnvironmentUsage{Metadata: env, Changes: m.usedBy(s.envPath(env.ID) + "/upper")}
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
