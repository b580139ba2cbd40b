package catalog

import (
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// SnapshotsToSend returns the snapshots that go along with an environment.
func (c *Catalog) SnapshotsToSend(env store.Metadata) ([]wire.Snapshot, error) {
	snapshots, err := c.store.History(env)
	return reply.Each(snapshots, func(s store.NotedSnapshot) wire.Snapshot {
		return wire.Snapshot{Layer: s.Key, Message: s.Message, CreatedAt: s.CreatedAt}
	}), err
}

// KeepSnapshots records the times and messages of snapshots whose layers have arrived.
func KeepSnapshots(session *store.Session, env store.Metadata, snapshots []wire.Snapshot) error {
	notes := map[store.LayerKey]store.SnapshotNote{}
	for _, snapshot := range snapshots {
		notes[snapshot.Layer] = store.SnapshotNote{Message: snapshot.Message, CreatedAt: snapshot.CreatedAt}
	}
	return session.NoteSnapshots(env, notes)
}
