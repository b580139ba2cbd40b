package ops

import (
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Snapshots lists an environment's snapshots, oldest first.
func (d *Daemon) Snapshots(query string) ([]dbusapi.Snapshot, error) {
	session, env, err := d.pinned(query)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	// Another environment's damage must not hide these; verify reports it.
	history, _ := d.store.History(env)
	return convertAll(history, func(s store.NotedSnapshot) dbusapi.Snapshot {
		return describeSnapshot(session, s)
	}), nil
}

func describeSnapshot(session *store.Session, s store.NotedSnapshot) dbusapi.Snapshot {
	bytes, _ := session.ObjectSize(s.Layer.TarHash)
	return dbusapi.Snapshot{
		Snapshot: key(s.Key), Hash: key(s.Layer.Hash), TarHash: key(s.Layer.TarHash),
		CreatedAt: string(s.CreatedAt), SizeBytes: uint64(bytes), Message: s.Message,
	}
}

// RemoveSnapshot deletes one snapshot.
func (d *Daemon) RemoveSnapshot(query, which string) (dbusapi.Snapshot, error) {
	session, env, err := d.pinned(query)
	if err != nil {
		return dbusapi.Snapshot{}, err
	}
	defer session.Close()
	snapshot, err := d.store.FindSnapshot(env, which)
	if err != nil {
		return dbusapi.Snapshot{}, err
	}
	return describeSnapshot(session, snapshot), d.store.RemoveSnapshot(env, snapshot.Snapshot)
}

func (d *Daemon) snapshotsToPush(env store.Metadata) ([]wire.Snapshot, error) {
	history, err := d.store.History(env)
	return convertAll(history, func(s store.NotedSnapshot) wire.Snapshot {
		return wire.Snapshot{Layer: s.Key, Message: s.Message, CreatedAt: s.CreatedAt}
	}), err
}

// keepPulledSnapshots records the times and messages of snapshots whose layers are in the store already.
func (t *task) keepPulledSnapshots(env store.Metadata, snapshots []wire.Snapshot) error {
	notes := map[store.LayerKey]store.SnapshotNote{}
	for _, snapshot := range snapshots {
		notes[snapshot.Layer] = store.SnapshotNote{Message: snapshot.Message, CreatedAt: snapshot.CreatedAt}
	}
	return t.session.NoteSnapshots(env, notes)
}
