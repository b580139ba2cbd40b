package ops

import (
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// List returns every environment, damaged ones last.
func (d *Daemon) List() ([]dbusapi.Environment, error) {
	listing, err := d.store.List()
	out := convertAll(listing.Environments, func(env store.Metadata) dbusapi.Environment { return describe(listing, env) })
	for _, damage := range listing.Damaged {
		id := store.EnvID(damage.Key)
		out = append(out, dbusapi.Environment{EnvID: envID(id), ShortID: id.Short(), State: dbusapi.Damaged, Damage: damage.Error()})
	}
	return out, err
}

// pinned looks an environment up in a new session, which the caller closes or gives to a job.
func (d *Daemon) pinned(query string) (*store.Session, store.Metadata, error) {
	session, err := d.store.Begin()
	if err != nil {
		return nil, store.Metadata{}, err
	}
	env, err := session.Find(query)
	if err != nil {
		session.Close()
	}
	return session, env, err
}

// Inspect describes one environment.
func (d *Daemon) Inspect(query string) (dbusapi.Details, error) {
	listing, err := d.store.List()
	if err != nil {
		return dbusapi.Details{}, err
	}
	env, err := listing.Find(query)
	if err != nil {
		return dbusapi.Details{}, err
	}
	session, err := d.store.Begin()
	if err != nil {
		return dbusapi.Details{}, err
	}
	defer session.Close()
	bytes, err := treeSize(session, env)
	if err != nil {
		return dbusapi.Details{}, err
	}
	snapshots, _ := d.store.Snapshots(env) // Another environment's damage is for verify to report.
	details := dbusapi.Details{
		Environment: describe(listing, env), Verifiable: env.DeriveID() == env.ID, SizeBytes: uint64(bytes), HasChanges: d.store.HasChanges(env.ID),
		Snapshots: convertAll(snapshots, func(s store.Snapshot) dbusapi.Key { return key(s.Key) }),
		Origins:   convertAll(d.store.Origins(env.ID), func(o store.Origin) dbusapi.Origin { return dbusapi.Origin(o) }),
	}
	if rootfs, unpacked := d.store.Tree(env); unpacked {
		details.Rootfs = rootfs
	}
	return details, nil
}

// treeSize is the size of an environment's tars together.
func treeSize(session *store.Session, env store.Metadata) (total int64, err error) {
	tars, err := session.Tars(env)
	for _, digest := range tars {
		bytes, _ := session.ObjectSize(digest)
		total += bytes
	}
	return total, err
}

// Rename gives an environment another name.
func (d *Daemon) Rename(query, name string) (dbusapi.Environment, error) {
	defer d.tidyHistory()
	return d.described(d.store.Rename(query, store.Name(name)))
}

// SetState freezes or archives an environment, or undoes that.
func (d *Daemon) SetState(query string, state dbusapi.State) (dbusapi.Environment, error) {
	return d.described(d.store.SetState(query, store.State(state)))
}

func (d *Daemon) described(env store.Metadata, err error) (dbusapi.Environment, error) {
	if err != nil {
		return dbusapi.Environment{}, err
	}
	listing, err := d.store.List()
	return describe(listing, env), err
}

// Remove deletes an environment.
func (d *Daemon) Remove(query string, opts dbusapi.RemoveOptions) (dbusapi.RemoveResult, error) {
	defer d.tidyHistory()
	removal, err := d.store.Remove(query, opts.Force)
	return dbusapi.RemoveResult{EnvID: envID(removal.ID), KeptAs: string(removal.KeptAs)}, err
}

// Usage measures the store.
func (d *Daemon) Usage() (dbusapi.Usage, error) {
	usage, err := d.store.Usage()
	if err != nil {
		return dbusapi.Usage{}, err
	}
	free, err := d.store.FreeBytes()
	return dbusapi.Usage{
		Store: d.store.Root(), ObjectBytes: uint64(usage.Objects), RecordBytes: uint64(usage.Records), TreeBytes: uint64(usage.Trees),
		ChangeBytes: uint64(usage.Changes), PartialBytes: uint64(usage.Partial), FreeBytes: uint64(free),
		Environments: convertAll(usage.Environments, func(u store.EnvironmentUsage) dbusapi.EnvironmentUsage {
			return dbusapi.EnvironmentUsage{
				EnvID: envID(u.Metadata.ID), Name: string(u.Metadata.Name), RefCount: u.Metadata.RefCount,
				LayerBytes: uint64(u.Layers), SnapshotBytes: uint64(u.Snapshots), ChangeBytes: uint64(u.Changes),
			}
		}),
	}, err
}
