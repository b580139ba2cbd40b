package catalog

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/catalog/internal/packed"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

const (
	// Forever is an age limit that spares everything.
	Forever = 100 * 365 * 24 * time.Hour
	// pushWindow is how long a version stays plain for the sake of its successor's push.
	pushWindow = 7 * 24 * time.Hour
	// bulkyChanges is the size of changes that are left as they are while they are the way back. Packing them takes
	// long, saves little, and ends the sharing of blocks with their copy where the file system clones files.
	bulkyChanges = 64 << 20
)

// Packing tells what Pack did.
type Packing struct {
	Versions, Trees int
	FreedBytes      int64
	Notes           []string
}

// Pack packs each version that only history needs, and frees its plain copy.
// A version that cannot be packed, as on a full disk, stays as it is, with a note.
func (s *Shelf) Pack(t *jobs.Task, limits Limits) (result Packing, err error) {
	st := s.catalog.store
	candidates, err := s.versionsToPack(t.Ctx, limits)
	if err != nil || len(candidates) == 0 {
		return result, err
	}
	users, err := s.archive.Users()
	if err != nil {
		return result, err
	}

	before := s.archive.Size()
	for i, candidate := range candidates {
		id := candidate.env.ID.Short()
		progress := func(done, total int64) { t.Progress("pack "+id, done, total) }
		err := s.archive.Pack(t.Ctx, candidate.env, candidate.successor, packed.PackOptions{Progress: progress, Users: users})
		if t.Ctx.Err() != nil {
			return result, t.Ctx.Err()
		}
		if err != nil {
			result.Notes = append(result.Notes, fmt.Sprintf("version %s stays unpacked: %v", id, err))
		}

		// A collection reads the whole store, so there is one at the end, and others only to make room.
		if free, _ := st.FreeBytes(); i == len(candidates)-1 || err == nil && free < 2*st.TreeSize(candidates[i+1].env) {
			if err := s.freePlainCopies(t.Ctx, &result); err != nil {
				return result, err
			}
		}
	}

	result.FreedBytes = max(result.FreedBytes-(s.archive.Size()-before), 0)
	return result, nil
}

func (s *Shelf) freePlainCopies(ctx context.Context, result *Packing) error {
	freed, err := s.catalog.store.GC(ctx, store.GCOptions{
		OlderThan: Forever, EvictIdleTrees: true,
		Outside: func() (store.OutsideClaims, error) { return s.Claims(Expired{}) },
	})
	result.Versions += freed.RemovedEnvs
	result.Trees += freed.RemovedTrees
	result.FreedBytes += freed.FreedBytes
	return err
}

// packCandidate is a version to pack. Without a successor, which is then zero, it is only compressed.
type packCandidate struct{ env, successor store.Metadata }

// versionsToPack returns them oldest first, so that each successor is still plain when it is needed.
func (s *Shelf) versionsToPack(ctx context.Context, limits Limits) ([]packCandidate, error) {
	st := s.catalog.store
	earlier, err := st.HistoryOnly()
	earlier = slices.DeleteFunc(earlier, func(env store.Metadata) bool { return !limits.Admits(env) })
	if err != nil || len(earlier) == 0 {
		return nil, err
	}
	slices.SortFunc(earlier, func(a, b store.Metadata) int { return a.UpdatedAt.Time().Compare(b.UpdatedAt.Time()) })

	listing, listErr := st.List()
	records, historyErr := s.catalog.All()
	if err := errors.Join(listErr, historyErr); err != nil {
		return nil, err
	}

	var candidates []packCandidate
	owners, line := s.owners(records), newLineage(listing, records)
	for _, env := range earlier {
		if s.awaitsPush(env, line.later[env.ID]) || owners[env.ID].Spared && s.hasBulkyChanges(ctx, env) {
			continue
		}
		line.isPacked[env.ID] = true
		candidates = append(candidates, packCandidate{env, line.successorOf(env)})
	}
	return candidates, nil
}

func (s *Shelf) hasBulkyChanges(ctx context.Context, env store.Metadata) bool {
	upper, err := os.Open(s.catalog.path("env", env.ID.String(), "upper"))
	if err != nil {
		return false
	}
	defer upper.Close()
	return layertar.Measure(ctx, upper) >= bulkyChanges
}

// lineage finds what to code a version against.
type lineage struct {
	listing store.Listing
	// later has the versions that followed one under its name, oldest first.
	later map[store.EnvID][]history.Version
	// relatives has the environments by their base layer, and under the zero key all of them, the latest first.
	relatives map[store.LayerKey][]store.Metadata
	isPacked  map[store.EnvID]bool
}

func newLineage(listing store.Listing, records []history.Record) lineage {
	all := listing.Relatives("", store.EnvID{})
	l := lineage{listing, map[store.EnvID][]history.Version{}, map[store.LayerKey][]store.Metadata{{}: all}, map[store.EnvID]bool{}}
	for _, env := range all {
		l.relatives[env.BaseLayer] = append(l.relatives[env.BaseLayer], env)
	}
	for _, record := range slices.Backward(records) {
		for i, version := range record.Versions {
			l.later[version.ID] = record.Versions[i+1:]
		}
	}
	return l
}

// successorOf returns the next version that will be plain, or else the likeliest relative.
func (l lineage) successorOf(env store.Metadata) store.Metadata {
	for _, version := range l.later[env.ID] {
		if next, plain := l.listing.Get(version.ID); plain && !l.isPacked[next.ID] {
			return next
		}
	}
	for _, base := range []store.LayerKey{env.BaseLayer, {}} {
		for _, relative := range l.relatives[base] {
			if !l.isPacked[relative.ID] {
				return relative
			}
		}
	}
	return store.Metadata{}
}

// awaitsPush reports the last version that a remote has of a name whose current version was made
// here. The next push sends a delta against it, which takes its plain objects.
func (s *Shelf) awaitsPush(env store.Metadata, later []history.Version) bool {
	if len(later) == 0 || time.Since(env.UpdatedAt.Time()) > pushWindow {
		return false
	}
	switch later[len(later)-1].Event {
	case history.Pulled, history.Updated, history.RolledBack:
		return false
	}

	return slices.ContainsFunc(s.catalog.store.Origins(env.ID), func(origin store.Origin) bool {
		isThere := func(other store.Origin) bool { return address.Same(other.Remote, origin.Remote) }
		return !slices.ContainsFunc(later, func(version history.Version) bool {
			asPacked, _ := s.archive.Get(version.ID) // Most are not.
			return slices.ContainsFunc(append(asPacked.Origins, s.catalog.store.Origins(version.ID)...), isThere)
		})
	})
}
