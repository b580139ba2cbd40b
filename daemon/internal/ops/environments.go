package ops

import (
	"maps"
	"slices"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/packed"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
)

// List returns every environment: the plain ones, the packed ones, and then the damaged ones.
func (d *Daemon) List() ([]dbusapi.Environment, error) {
	listing, versions, err := d.listAll()
	out := convertAll(listing.Environments, func(env store.Metadata) dbusapi.Environment {
		return describe(listing, env)
	})
	out = append(out, convertAll(versions, describePacked)...)
	for _, damage := range listing.Damaged {
		id := store.EnvID(damage.Key)
		out = append(out, dbusapi.Environment{
			EnvID:   envID(id),
			ShortID: id.Short(),
			State:   dbusapi.Damaged,
			Damage:  damage.Error(),
		})
	}
	return out, err
}

func describePacked(version packed.Version) dbusapi.Environment {
	env := describe(store.Listing{}, version.Metadata)
	env.Packed = true
	return env
}

// pinned looks an environment up in a new session, which the caller closes or gives to a job.
// A packed version is rebuilt first.
func (d *Daemon) pinned(query string) (*store.Session, store.Metadata, error) {
	session, err := d.store.Begin()
	if err != nil {
		return nil, store.Metadata{}, err
	}
	env, err := findOrRevive(d.ctx, session, query, nil)
	if err != nil {
		session.Close()
	}
	return session, env, err
}

// lookUp finds an environment and pins nothing. For a packed version it returns only the id.
func (d *Daemon) lookUp(query string) (listing store.Listing, env store.Metadata, isPacked bool, err error) {
	if listing, err = d.store.List(); err != nil {
		return listing, env, false, err
	}
	env, err = listing.Find(query)

	id, isPacked, err := packedInstead(d.store, query, err)
	if isPacked {
		env.ID = id
	}
	return listing, env, isPacked, err
}

// Inspect describes one environment.
func (d *Daemon) Inspect(query string) (dbusapi.Details, error) {
	listing, env, isPacked, err := d.lookUp(query)
	if err != nil {
		return dbusapi.Details{}, err
	}
	if isPacked {
		return d.inspectPacked(env.ID)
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
		Environment: describe(listing, env), Verifiable: env.DeriveID() == env.ID, SizeBytes: uint64(bytes),
		HasChanges: d.store.HasChanges(env.ID), Signer: d.signerOf(env),
		Snapshots: convertAll(snapshots, func(s store.Snapshot) dbusapi.Key { return key(s.Key) }),
		Origins:   convertAll(d.store.Origins(env.ID), describeOrigin),
	}
	details.Processes = d.processes(env)
	if rootfs, unpacked := d.store.Tree(env); unpacked {
		details.Rootfs = rootfs
	}
	return details, nil
}

func (d *Daemon) inspectPacked(id store.EnvID) (dbusapi.Details, error) {
	version, err := packed.Of(d.store).Get(id)
	if err != nil {
		return dbusapi.Details{}, err
	}

	snapshots := convertAll(slices.Collect(maps.Keys(version.Snapshots)), key)
	slices.Sort(snapshots)
	return dbusapi.Details{
		Environment: describePacked(version), Verifiable: version.Metadata.DeriveID() == id,
		SizeBytes:  uint64(version.PlainBytes),
		HasChanges: !version.Changes.IsZero(),
		Signer:     d.signerOf(version.Metadata),
		Snapshots:  snapshots, Origins: convertAll(version.Origins, describeOrigin), Processes: []dbusapi.Process{},
	}, nil
}

func describeOrigin(origin store.Origin) dbusapi.Origin { return dbusapi.Origin(origin) }

func (d *Daemon) signerOf(env store.Metadata) string {
	version, _ := history.Of(d.store).Describe(env) // Without a history there is no signer to show.
	return version.Signer()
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
	if _, err := store.ParseName(name); err != nil {
		return dbusapi.Environment{}, err
	}
	session, _, err := d.pinned(query)
	if err != nil {
		return dbusapi.Environment{}, err
	}
	defer session.Close()

	defer d.tidyHistory()
	return d.described(d.store.Rename(query, store.Name(name)))
}

// SetState freezes or archives an environment, or undoes that.
func (d *Daemon) SetState(query string, state dbusapi.State) (dbusapi.Environment, error) {
	session, _, err := d.pinned(query)
	if err != nil {
		return dbusapi.Environment{}, err
	}
	defer session.Close()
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

	// Every error of the look-up comes again below, where force may get past it.
	if _, env, _, err := d.lookUp(query); err == nil && env.RefCount == 0 && env.Name == "" {
		return dbusapi.RemoveResult{EnvID: envID(env.ID)}, d.removeDropped(env.ID, opts.Force)
	}
	removal, err := d.store.Remove(query, opts.Force)
	if _, wasPacked, _ := packed.Of(d.store).Find(removal.ID.String()); wasPacked && removal.KeptAs == "" {
		err = d.removeDropped(removal.ID, opts.Force) // It had been pulled again, and must not come back.
	}
	return dbusapi.RemoveResult{EnvID: envID(removal.ID), KeptAs: string(removal.KeptAs)}, err
}

// Usage measures the store.
func (d *Daemon) Usage() (dbusapi.Usage, error) {
	usage, err := d.store.Usage()
	if err != nil {
		return dbusapi.Usage{}, err
	}
	_, versions, err := d.listAll()
	if err != nil {
		return dbusapi.Usage{}, err
	}

	free, err := d.store.FreeBytes()
	out := dbusapi.Usage{
		Store:       d.store.Root(),
		ObjectBytes: uint64(usage.Objects),
		RecordBytes: uint64(usage.Records),
		TreeBytes:   uint64(usage.Trees),
		ChangeBytes: uint64(usage.Changes), PartialBytes: uint64(usage.Partial), FreeBytes: uint64(free),
		PackedBytes: uint64(packed.Of(d.store).Size()),
		BuildBytes:  uint64(buildcache.Open(d.store.Root()).Size()),
		Environments: convertAll(usage.Environments, func(u store.EnvironmentUsage) dbusapi.EnvironmentUsage {
			return dbusapi.EnvironmentUsage{
				EnvID: envID(u.Metadata.ID), Name: string(u.Metadata.Name), RefCount: u.Metadata.RefCount,
				LayerBytes: uint64(u.Layers), SnapshotBytes: uint64(u.Snapshots), ChangeBytes: uint64(u.Changes),
			}
		}),
	}
	for _, version := range versions {
		out.Environments = append(out.Environments, dbusapi.EnvironmentUsage{
			EnvID: envID(version.ID()), LayerBytes: uint64(version.PlainBytes), Packed: true,
		})
	}
	return out, err
}
