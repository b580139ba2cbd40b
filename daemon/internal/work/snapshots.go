package work

import (
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Snapshots lists an environment's snapshots, oldest first.
func (ws *Workspace) Snapshots(query string) ([]dbusapi.Snapshot, error) {
	found, err := ws.Catalog.Find(query)
	if err != nil {
		return nil, err
	}
	session, err := ws.Store.Begin()
	if err != nil {
		return nil, err
	}
	defer session.Close()

	// Another environment's damage must not hide these; verify reports it.
	snapshots, _ := ws.Store.History(found.Metadata)
	if found.Packed != nil {
		snapshots = found.Packed.History()
	}
	return reply.Each(snapshots, func(s store.NotedSnapshot) dbusapi.Snapshot { return describeSnapshot(session, s) }), nil
}

func describeSnapshot(session *store.Session, s store.NotedSnapshot) dbusapi.Snapshot {
	bytes, _ := session.ObjectSize(s.Layer.TarHash)
	return dbusapi.Snapshot{
		Snapshot: reply.Key(s.Key), Hash: reply.Key(s.Layer.Hash), TarHash: reply.Key(s.Layer.TarHash),
		CreatedAt: string(s.CreatedAt), SizeBytes: uint64(bytes), Message: s.Message, Kind: string(s.Kind),
	}
}

// RemoveSnapshot deletes one snapshot.
func (ws *Workspace) RemoveSnapshot(query, which string) (dbusapi.Snapshot, error) {
	if _, err := ws.Catalog.FindSurely(query); err != nil {
		return dbusapi.Snapshot{}, err
	}
	if len(which) < catalog.SureDigits {
		return dbusapi.Snapshot{}, store.Errorf(store.ErrInvalid,
			"give at least %d digits of the snapshot to remove; `karapacectl snapshots` shows them", catalog.SureDigits)
	}
	session, env, err := ws.Catalog.Pin(query)
	if err != nil {
		return dbusapi.Snapshot{}, err
	}
	defer session.Close()
	snapshot, err := ws.Store.FindSnapshot(env, which)
	if err != nil {
		return dbusapi.Snapshot{}, err
	}
	return describeSnapshot(session, snapshot), ws.Store.RemoveSnapshot(env, snapshot.Snapshot)
}
