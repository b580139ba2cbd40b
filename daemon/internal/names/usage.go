package names

import (
	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Usage measures the store.
func (o *Office) Usage() (dbusapi.Usage, error) {
	usage, err := o.Store.Usage()
	if err != nil {
		return dbusapi.Usage{}, err
	}
	_, versions, err := o.Catalog.List()
	if err != nil {
		return dbusapi.Usage{}, err
	}

	kept, _ := o.Sessions.Volumes.List("") // Damage is for verify to report.
	free, err := o.Store.FreeBytes()
	out := dbusapi.Usage{
		Compact: usage.Compact, CompactSavesBytes: uint64(usage.Twice),
		Volumes:     kept,
		Store:       o.Store.Root(),
		ObjectBytes: uint64(usage.Objects),
		RecordBytes: uint64(usage.Records),
		TreeBytes:   uint64(usage.Trees),
		ChangeBytes: uint64(usage.Changes), PartialBytes: uint64(usage.Partial), FreeBytes: uint64(free),
		PackedBytes: uint64(o.Catalog.PackedSize()),
		BuildBytes:  uint64(buildcache.Open(o.Store.Root()).Size()),
		Environments: reply.Each(usage.Environments, func(u store.EnvironmentUsage) dbusapi.EnvironmentUsage {
			return dbusapi.EnvironmentUsage{
				EnvID: reply.EnvID(u.Metadata.ID), Name: string(u.Metadata.Name), RefCount: u.Metadata.RefCount,
				LayerBytes: uint64(u.Layers), SnapshotBytes: uint64(u.Snapshots), ChangeBytes: uint64(u.Changes),
			}
		}),
	}
	for _, volume := range kept {
		out.VolumeBytes += volume.SizeBytes
	}
	for _, version := range versions {
		out.Environments = append(out.Environments, dbusapi.EnvironmentUsage{
			EnvID: reply.EnvID(version.ID()), LayerBytes: uint64(version.PlainBytes), Packed: true,
		})
	}
	return out, err
}
