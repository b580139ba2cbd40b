package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/catalog/internal/packed"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
)

// The archive's own types, for those who collect and verify.
type (
	// Limits bounds history.
	Limits = packed.Limits
	// Expired is what Expire removed, or would remove.
	Expired = packed.Expired
)

// ReadLimits returns the user's limits on history.
func ReadLimits(configDir string) (Limits, error) { return packed.ReadLimits(configDir) }

// IsOfPacked reports a problem that costs only packed versions.
func IsOfPacked(problem store.Problem) bool { return packed.Owns(problem) }

// Shelf is one job's hold on the earlier versions, to pack, expire or verify them. Names can move meanwhile.
type Shelf struct {
	catalog *Catalog
	archive *packed.Locked
	// ungraced are the tars of expired snapshots, which GC need not wait for.
	ungraced []store.Digest
}

// OpenShelf waits for any other job that packs or rebuilds a version.
func (c *Catalog) OpenShelf(ctx context.Context) (*Shelf, error) {
	archive, err := c.packed.Lock(ctx)
	return &Shelf{catalog: c, archive: archive}, err
}

// Close lets the next job in.
func (s *Shelf) Close() { s.archive.Unlock() }

// wayBack is how long the version that a rollback would go to stays, whatever its size.
const wayBack = 7 * 24 * time.Hour

// owners says whose history each version is.
func (s *Shelf) owners(records []history.Record) map[store.EnvID]packed.Owner {
	var disk unix.Statfs_t
	nearlyFull := unix.Statfs(s.catalog.store.Root(), &disk) == nil && disk.Bavail < disk.Blocks/20

	owners := map[store.EnvID]packed.Owner{}
	for _, record := range records {
		current, _ := record.Current()
		previous, _ := record.Previous()
		for _, version := range record.Versions {
			spared := version.ID == previous.ID && time.Since(current.At) < wayBack && !nearlyFull
			if !owners[version.ID].Spared {
				owners[version.ID] = packed.Owner{Name: record.Name, Spared: spared}
			}
		}
	}
	return owners
}

// Expire removes the history that is past the limits: packed versions, and snapshots of changes that were carried on.
func (s *Shelf) Expire(limits Limits, dryRun bool) (Expired, error) {
	records, err := s.catalog.All()
	if err != nil {
		return Expired{}, err
	}
	expired, err := s.archive.Expire(limits, s.owners(records), dryRun)
	if err != nil {
		return expired, err
	}
	return expired, s.expireSnapshots(&expired, limits, dryRun)
}

// expireSnapshots gives the latest of them the room that the versions have left.
func (s *Shelf) expireSnapshots(expired *Expired, limits Limits, dryRun bool) error {
	st := s.catalog.store
	listing, err := st.List()
	if err != nil {
		return err
	}

	type superseded struct {
		store.NotedSnapshot
		env store.Metadata
	}
	var all []superseded
	for _, env := range listing.Environments {
		snapshots, _ := st.History(env) // GC itself refuses a damaged layer.
		for _, snapshot := range snapshots {
			if snapshot.Kind == store.Superseded {
				all = append(all, superseded{snapshot, env})
			}
		}
	}
	slices.SortFunc(all, func(a, b superseded) int { return b.CreatedAt.Time().Compare(a.CreatedAt.Time()) })

	for _, snapshot := range all {
		tar := snapshot.Layer.TarHash
		bytes := s.archive.PlainSize(tar)
		if bytes <= expired.Room && !limits.IsTooOld(snapshot.CreatedAt.Time()) {
			expired.Room -= bytes
			continue
		}

		if dryRun {
			expired.Objects, expired.Bytes = append(expired.Objects, tar), expired.Bytes+bytes
		} else if err := st.RemoveSnapshot(snapshot.env, snapshot.Snapshot); errors.Is(err, store.ErrBusy) {
			continue
		} else if err != nil {
			return err
		}
		expired.Layers, s.ungraced = append(expired.Layers, snapshot.Key), append(s.ungraced, tar)
	}
	return nil
}

// Claims gathers what the packed versions, and the updates that wait to be applied, ask of GC.
func (s *Shelf) Claims(expired Expired) (store.OutsideClaims, error) {
	claims, err := s.archive.Claims(expired)
	claims.Needed = append(claims.Needed, s.catalog.Downloads()...)
	claims.NoGrace = append(claims.NoGrace, s.ungraced...)
	return claims, err
}

// WithLimits settles the dropped versions that are still plain. Those past history's limits
// go. Recent ones stay, as do in a dry run those that would be packed. The rest go by GC's own age limit.
func (s *Shelf) WithLimits(claims store.OutsideClaims, limits Limits, dryRun bool) (store.OutsideClaims, error) {
	dropped, err := s.catalog.store.HistoryOnly()
	isPacked := map[store.Digest]bool{}
	for _, key := range claims.NoGrace {
		isPacked[key] = true
	}

	for _, env := range dropped {
		id := store.Digest(env.ID)
		switch {
		case isPacked[id]:
		case !limits.Admits(env):
			claims.NoGrace = append(claims.NoGrace, id)
		case dryRun || time.Since(env.UpdatedAt.Time()) < pushWindow:
			claims.Needed = append(claims.Needed, id)
		}
	}
	return claims, err
}

// Verify adds the packed versions to a report. A repair gives up those that cannot be rebuilt.
func (s *Shelf) Verify(t *jobs.Task, report *store.VerifyReport, repair bool) (notes []string, err error) {
	checked, problems, err := s.archive.Verify(t.Ctx)
	// Each repair may mend, or uncover, other problems.
	for left := 2 * checked; err == nil && repair && len(problems) > 0 && left > 0; left-- {
		lost, repairErr := s.archive.Repair(t.Ctx, problems[0])
		if repairErr != nil {
			return nil, repairErr
		}
		for _, id := range lost {
			notes = append(notes, fmt.Sprintf("the earlier version %s could not be rebuilt, and was removed: %s",
				id.Short(), problems[0].Finding()))
		}
		checked, problems, err = s.archive.Verify(t.Ctx)
	}

	report.Environments += checked
	report.Problems = append(report.Problems, problems...)
	return notes, err
}
