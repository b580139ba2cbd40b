package ops

import (
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func (d *Daemon) snapshotsToPush(env store.Metadata) ([]wire.Snapshot, error) {
	snapshots, err := d.store.Snapshots(env)
	return convertAll(snapshots, func(s store.Snapshot) wire.Snapshot { return wire.Snapshot{Layer: s.Key} }), err
}

// keepPulledSnapshots is where a pulled snapshot's time and message are recorded; its layer is in the store already.
func (t *task) keepPulledSnapshots(store.Metadata, []wire.Snapshot) error { return nil }
