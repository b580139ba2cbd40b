package catalog

import (
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Parcel is what may leave the machine of an environment.
type Parcel struct {
	// Metadata is the shared form, and Snapshots those that the user committed. The session can read all of it.
	wire.Environment
	// Notes name what stays behind.
	Notes []string
}

// Sending says what a user wants to send.
type Sending struct {
	Snapshots bool
	// AllowUncommitted is the answer to the question that Release asks.
	AllowUncommitted bool
}

// Release is the one way by which an environment leaves the machine. It gives only what the user committed or built.
func (c *Catalog) Release(session *store.Session, env store.Metadata, sending Sending) (Parcel, error) {
	if err := c.checkCommitted(env, sending.AllowUncommitted); err != nil {
		return Parcel{}, err
	}
	content, err := contentOf(session, env)
	if err != nil {
		return Parcel{}, err
	}
	parcel := Parcel{Environment: wire.Environment{Metadata: env}}
	if content.word != "" {
		if parcel.Metadata, err = content.store(session, ""); err != nil {
			return Parcel{}, err
		}
	}
	if sending.Snapshots {
		err = c.addSnapshots(session, env, &parcel)
	}
	return parcel, err
}

func (c *Catalog) addSnapshots(session *store.Session, env store.Metadata, parcel *Parcel) error {
	snapshots, err := c.store.History(env)
	var left []string
	for _, snapshot := range snapshots {
		key := snapshot.Key
		if snapshot.Kind != store.Committed {
			left = append(left, snapshot.Short())
			continue
		}
		if parcel.Metadata.ID != env.ID {
			key = session.Lend(store.NewSnapshot(parcel.Metadata, snapshot.Layer.TarHash))
		}
		parcel.Snapshots = append(parcel.Snapshots,
			wire.Snapshot{Layer: key, Message: snapshot.Message, CreatedAt: snapshot.CreatedAt})
	}

	if len(left) > 0 {
		parcel.Notes = append(parcel.Notes, "these snapshots stay here, because you are not known to have committed them: "+
			reply.FirstFew(left)+"; restore and commit one that should go along")
	}
	return err
}

// checkCommitted refuses an environment with a private layer, unless the user allows it, which then lasts.
func (c *Catalog) checkCommitted(env store.Metadata, allowed bool) error {
	if len(env.DependencyLayers) == 0 {
		return nil
	}
	records, err := c.All()
	if err != nil {
		return err
	}

	private := history.PrivateLayers(records)
	found := slices.DeleteFunc(env.TreeLayers(), func(key store.LayerKey) bool { return private[key].IsZero() })
	switch {
	case allowed && len(found) > 0:
		return c.amend(env.Name, func(record *history.Record) { record.Vetted = append(record.Vetted, found...) })
	case allowed:
		return nil
	case len(found) > 0:
		return dbusapi.NeedsConsent.With("%s has a layer of changes that you never committed, which release 0.2.0 made "+
			"in version %s, and which may hold secrets; `karapacectl log %[1]s` and `diff` show what is in it, a build or "+
			"a pull under another --name is free of it, and --allow-uncommitted sends it all the same",
			env.Label(), private[found[0]].Short())
	}

	for _, record := range records {
		if current, _ := record.Current(); record.Damage != nil && current.Unsure {
			return store.Errorf(store.ErrIntegrity, "%s, so nothing tells whether you committed all the layers of %s; "+
				"run `karapacectl verify --repair`, or send it with --allow-uncommitted", record.Damage.Finding(), env.Label())
		}
	}
	return nil
}

// KeepSnapshots records the times and messages of snapshots whose layers have arrived.
func KeepSnapshots(session *store.Session, env store.Metadata, snapshots []wire.Snapshot) error {
	notes := map[store.LayerKey]store.SnapshotNote{}
	for _, snapshot := range snapshots {
		key := snapshot.Layer
		// They were made for the shared form of an environment that is held apart here.
		if layer, err := session.Layer(key); err == nil && !layer.IsSnapshotOf(env) {
			own, _, err := session.PutSnapshot(env, layer.TarHash, "")
			if err != nil {
				return err
			}
			key = own.Key
		}
		notes[key] = store.SnapshotNote{Message: snapshot.Message, CreatedAt: snapshot.CreatedAt}
	}
	return session.NoteSnapshots(env, notes)
}
