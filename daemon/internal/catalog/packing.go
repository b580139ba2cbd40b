package catalog

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/catalog/internal/packed"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/store"
)

const (
	// Forever is an age limit that spares everything.
	Forever = 100 * 365 * 24 * time.Hour
	// pushWindow is how long a version stays plain for the sake of its successor's push.
	pushWindow = 7 * 24 * time.Hour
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
	st := t.Session.Store()
	candidates, err := s.versionsToPack(limits)
	if err != nil || len(candidates) == 0 {
		return result, err
	}

	before := s.archive.Size()
	for _, candidate := range candidates {
		err := s.packVersion(t, candidate)
		if t.Ctx.Err() != nil {
			return result, t.Ctx.Err()
		}
		if err != nil {
			result.Notes = append(result.Notes, fmt.Sprintf("version %s stays unpacked: %v", candidate.env.ID.Short(), err))
			continue
		}

		// After each one, so that there is room for the next.
		freed, err := st.GC(t.Ctx, store.GCOptions{
			OlderThan: Forever, EvictIdleTrees: true,
			Outside: func() (store.OutsideClaims, error) { return s.Claims(Expired{}) },
		})
		if err != nil {
			return result, err
		}
		result.Versions += freed.RemovedEnvs
		result.Trees += freed.RemovedTrees
		result.FreedBytes += freed.FreedBytes
	}

	result.FreedBytes = max(result.FreedBytes-(s.archive.Size()-before), 0)
	return result, nil
}

func (s *Shelf) packVersion(t *jobs.Task, candidate packCandidate) error {
	opts := packed.PackOptions{
		Progress: func(done, total int64) { t.Progress("pack "+candidate.env.ID.Short(), done, total) },
	}
	return s.archive.Pack(t.Ctx, candidate.env, candidate.successor, opts)
}

// packCandidate is a version to pack. Without a successor, which is then zero, it is only compressed.
type packCandidate struct{ env, successor store.Metadata }

// versionsToPack returns them oldest first, so that each successor is still plain when it is needed.
func (s *Shelf) versionsToPack(limits Limits) ([]packCandidate, error) {
	st := s.catalog.store
	dropped, err := st.HistoryOnly()
	dropped = slices.DeleteFunc(dropped, func(env store.Metadata) bool { return !limits.Admits(env) })
	if err != nil || len(dropped) == 0 {
		return nil, err
	}
	slices.SortFunc(dropped, func(a, b store.Metadata) int { return a.UpdatedAt.Time().Compare(b.UpdatedAt.Time()) })

	listing, listErr := st.List()
	records, historyErr := s.catalog.All()
	if err := errors.Join(listErr, historyErr); err != nil {
		return nil, err
	}

	var candidates []packCandidate
	isGone := map[store.EnvID]bool{}
	for _, env := range dropped {
		later := laterVersions(records, env.ID)
		if awaitsPush(st, env, later) {
			continue
		}
		isGone[env.ID] = true
		candidates = append(candidates, packCandidate{env, successorOf(listing, env, later, isGone)})
	}
	return candidates, nil
}

// laterVersions returns the versions that followed one under its name, oldest first.
func laterVersions(records []history.Record, id store.EnvID) []history.Version {
	for _, record := range records {
		for i, version := range slices.Backward(record.Versions) {
			if version.ID == id {
				return record.Versions[i+1:]
			}
		}
	}
	return nil
}

// successorOf returns the next version that will be plain, or else the likeliest relative.
func successorOf(listing store.Listing, env store.Metadata, later []history.Version, isGone map[store.EnvID]bool) store.Metadata {
	for _, version := range later {
		if next, plain := listing.Get(version.ID); plain && !isGone[next.ID] {
			return next
		}
	}
	for _, relative := range trees.ClosestFirst(listing, env) {
		if !isGone[relative.ID] {
			return relative
		}
	}
	return store.Metadata{}
}

// awaitsPush reports the last version that a remote has of a name whose current version was made
// here. The next push sends a delta against it, which takes its plain objects.
func awaitsPush(st *store.Store, env store.Metadata, later []history.Version) bool {
	if len(later) == 0 || time.Since(env.UpdatedAt.Time()) > pushWindow {
		return false
	}
	switch later[len(later)-1].Event {
	case history.Pulled, history.Updated, history.RolledBack:
		return false
	}

	return slices.ContainsFunc(st.Origins(env.ID), func(origin store.Origin) bool {
		isThere := func(other store.Origin) bool { return other.Remote == origin.Remote }
		return !slices.ContainsFunc(later, func(version history.Version) bool {
			return slices.ContainsFunc(originsOf(st, version.ID), isThere)
		})
	})
}

// originsOf is st.Origins for a version that may be packed.
func originsOf(st *store.Store, id store.EnvID) []store.Origin {
	version, _ := packed.Of(st).Get(id) // Most are not.
	return append(version.Origins, st.Origins(id)...)
}
