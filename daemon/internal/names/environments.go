// Package names answers the calls that look at environments or label them: list, inspect, log, compare,
// rename, remove and launchers. It shows what the catalog knows, and leaves every change to that.
package names

import (
	"maps"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/rebase"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/daemon/internal/work"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Office answers for the names of one store.
type Office struct {
	Jobs     *jobs.Runner
	Store    *store.Store
	Catalog  *catalog.Catalog
	Config   *remotes.Config
	Contents *contents.Lister
	Sessions *work.Sessions
}

// List returns every environment: the plain ones, the packed ones, and then the damaged ones.
func (o *Office) List() ([]dbusapi.Environment, error) {
	listing, versions, err := o.Catalog.List()
	out := reply.Each(listing.Environments, func(env store.Metadata) dbusapi.Environment {
		return describe(listing, env)
	})
	out = append(out, reply.Each(versions, describePacked)...)
	for _, damage := range listing.Damaged {
		id := store.EnvID(damage.Key)
		out = append(out, dbusapi.Environment{
			EnvID:   reply.EnvID(id),
			ShortID: id.Short(),
			State:   dbusapi.Damaged,
			Damage:  damage.Error(),
		})
	}
	return out, err
}

func describePacked(version catalog.Packed) dbusapi.Environment {
	env := describe(store.Listing{}, version.Metadata)
	env.Packed = true
	return env
}

// Inspect describes one environment.
func (o *Office) Inspect(query string) (dbusapi.Details, error) {
	found, err := o.Catalog.Find(query)
	if err != nil {
		return dbusapi.Details{}, err
	}
	if found.Packed != nil {
		return o.inspectPacked(*found.Packed), nil
	}
	listing, env := found.Listing, found.Metadata
	env, _ = listing.Get(env.ID) // With its first name.

	session, err := o.Store.Begin()
	if err != nil {
		return dbusapi.Details{}, err
	}
	defer session.Close()
	bytes, err := trees.Size(session, env)
	if err != nil {
		return dbusapi.Details{}, err
	}

	snapshots, _ := o.Store.Snapshots(env) // Another environment's damage is for verify to report.
	details := dbusapi.Details{
		Environment: describe(listing, env), Verifiable: !env.MadeByOriginal(), SizeBytes: uint64(bytes),
		HasChanges: o.Store.HasChanges(env.ID), Signer: o.signerOf(env),
		Snapshots: reply.Each(snapshots, func(s store.Snapshot) dbusapi.Key { return reply.Key(s.Key) }),
		Origins:   reply.Each(o.Store.Origins(env.ID), describeOrigin),
	}
	if shared, err := catalog.Shared(session, env); err == nil && shared.ID != env.ID {
		details.ContentID = reply.EnvID(shared.ID)
	}
	details.Volumes, _ = o.Sessions.Volumes.List(env.ID.String()) // Damage is for verify to report.
	details.Processes = o.Sessions.Processes(env)
	o.describeUpdates(&details, listing, env)
	if rootfs, unpacked := o.Store.Tree(env); unpacked {
		details.Rootfs = rootfs
	}
	return details, nil
}

// describeUpdates adds the open conflicts and a scheduled update. An unreadable record is for verify to report.
func (o *Office) describeUpdates(details *dbusapi.Details, listing store.Listing, env store.Metadata) {
	version, _ := o.Catalog.Describe(env)
	details.Conflicts = rebase.DescribeConflicts(rebase.OpenConflicts(o.Store, env, version))

	for _, name := range listing.Names(env) {
		record, _ := o.Catalog.Read(name)
		details.UpdateScheduled = details.UpdateScheduled || record.Schedule != nil
		details.UpdateProblem += record.ScheduleProblem
	}
}

func (o *Office) inspectPacked(version catalog.Packed) dbusapi.Details {
	snapshots := reply.Each(slices.Collect(maps.Keys(version.Snapshots)), reply.Key)
	slices.Sort(snapshots)
	return dbusapi.Details{
		Environment: describePacked(version), Verifiable: !version.Metadata.MadeByOriginal(),
		SizeBytes:  uint64(version.PlainBytes),
		HasChanges: !version.Changes.IsZero(),
		Signer:     o.signerOf(version.Metadata),
		Snapshots:  snapshots, Origins: reply.Each(version.Origins, describeOrigin), Processes: []dbusapi.Process{},
	}
}

func describeOrigin(origin store.Origin) dbusapi.Origin { return dbusapi.Origin(origin) }

func (o *Office) signerOf(env store.Metadata) string {
	version, _ := o.Catalog.Describe(env) // Without a history there is no signer to show.
	return version.Signer()
}

// Rename gives an environment another name.
func (o *Office) Rename(query, name string) (dbusapi.Environment, error) {
	return o.described(o.Catalog.Rename(query, store.Name(name)))
}

// SetState freezes or archives an environment, or undoes that.
func (o *Office) SetState(query string, state dbusapi.State) (dbusapi.Environment, error) {
	return o.described(o.Catalog.SetState(query, store.State(state)))
}

// Remove deletes an environment.
func (o *Office) Remove(query string, opts dbusapi.RemoveOptions) (dbusapi.RemoveResult, error) {
	removal, err := o.Catalog.Remove(query, opts.Force)
	return dbusapi.RemoveResult{EnvID: reply.EnvID(removal.ID), KeptAs: string(removal.KeptAs)}, err
}

func (o *Office) described(env store.Metadata, err error) (dbusapi.Environment, error) {
	if err != nil {
		return dbusapi.Environment{}, err
	}
	listing, err := o.Store.List()
	return describe(listing, env), err
}

func describe(listing store.Listing, env store.Metadata) dbusapi.Environment {
	out := dbusapi.Environment{
		EnvID:            reply.EnvID(env.ID),
		ShortID:          env.ShortID,
		State:            dbusapi.State(env.State),
		ManifestHash:     reply.Key(env.ManifestHash),
		BaseLayer:        reply.Key(env.BaseLayer),
		DependencyLayers: reply.Each(env.DependencyLayers, reply.Key),
		CreatedAt:        string(env.CreatedAt),
		UpdatedAt:        string(env.UpdatedAt),
		RefCount:         env.RefCount,
		Checksum:         reply.Key(env.Checksum),
	}
	if !env.PolicyLayer.IsZero() {
		out.PolicyLayer = new(reply.Key(env.PolicyLayer))
	}
	for _, name := range listing.Names(env) {
		if name == env.Name {
			out.Name = new(string(name))
		} else {
			out.Aliases = append(out.Aliases, string(name))
		}
	}
	return out
}
