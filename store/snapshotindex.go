package store

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

// snapshotIndex is what one reading of all layers found. Format v2 has no list of an
// environment's snapshots, so without it each question about one would read every layer.
type snapshotIndex struct {
	// stamp is that of the layers' folder.
	stamp fileStamp
	// marked are the snapshots whose owner has a mark for them, and unmarked the rest, by their base layer.
	marked   map[EnvID][]Snapshot
	unmarked map[LayerKey][]Snapshot
}

// Snapshots returns an environment's snapshots in order of key. If some layer
// is unreadable the list may be short, and comes with an error.
func (s *Store) Snapshots(env Metadata) ([]Snapshot, error) {
	index, err := s.currentSnapshots()
	found := slices.Concat(index.marked[env.ID], index.unmarked[env.BaseLayer])
	found = slices.DeleteFunc(found, func(snapshot Snapshot) bool { return !snapshot.Layer.IsSnapshotOf(env) })
	slices.SortFunc(found, func(a, b Snapshot) int { return compareKeys(a.Key, b.Key) })
	return found, err
}

func (s *Store) currentSnapshots() (*snapshotIndex, error) {
	stamp, settled := stampOf(unix.AT_FDCWD, s.path(layersDir))
	if index := s.snapshots.Load(); index != nil && settled && index.stamp == stamp {
		return index, nil
	}

	index, err := s.indexSnapshots()
	if settled && err == nil {
		index.stamp = stamp
		s.snapshots.Store(index)
	}
	return index, err
}

func (s *Store) indexSnapshots() (*snapshotIndex, error) {
	keys, err := keysIn[LayerKey](s, layersDir)
	byTar := map[Digest][]Snapshot{}
	for _, key := range keys {
		layer, _, readErr := s.readLayer(key)
		if readErr != nil && !isMissing(readErr) {
			err = errors.Join(err, readErr)
		} else if layer.Kind == SnapshotLayer {
			byTar[layer.TarHash] = append(byTar[layer.TarHash], Snapshot{key, layer})
		}
	}

	index := &snapshotIndex{marked: map[EnvID][]Snapshot{}, unmarked: map[LayerKey][]Snapshot{}}
	if len(byTar) == 0 {
		return index, err
	}

	owners, _ := keysIn[EnvID](s, envDir) // A snapshot whose mark is not found counts as unmarked.
	for _, id := range owners {
		for _, tar := range s.markedTars(id) {
			byTar[tar] = slices.DeleteFunc(byTar[tar], func(snapshot Snapshot) bool {
				owns := snapshot.Layer.IsSnapshotOf(Metadata{ID: id, BaseLayer: snapshot.Layer.Parent})
				if owns {
					index.marked[id] = append(index.marked[id], snapshot)
				}
				return owns
			})
		}
	}
	for _, snapshots := range byTar {
		for _, snapshot := range snapshots {
			index.unmarked[snapshot.Layer.Parent] = append(index.unmarked[snapshot.Layer.Parent], snapshot)
		}
	}
	return index, err
}
