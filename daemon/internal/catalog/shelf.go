package catalog

import (
	"context"
	"fmt"
	"slices"
	"time"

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
}

// OpenShelf waits for any other job that packs or rebuilds a version.
func (c *Catalog) OpenShelf(ctx context.Context) (*Shelf, error) {
	archive, err := c.packed.Lock(ctx)
	return &Shelf{c, archive}, err
}

// Close lets the next job in.
func (s *Shelf) Close() { s.archive.Unlock() }

// Expire removes the packed versions that are past the limits.
func (s *Shelf) Expire(limits Limits, dryRun bool) (Expired, error) {
	return s.archive.Expire(limits, dryRun)
}

// Claims gathers what the packed versions, and the updates that wait to be applied, ask of GC.
func (s *Shelf) Claims(expired Expired) (store.OutsideClaims, error) {
	claims, err := s.archive.Claims(expired)
	claims.Needed = append(claims.Needed, s.catalog.Downloads()...)
	return claims, err
}

// WithLimits settles the dropped versions that are still plain. Those past history's limits
// go. Recent ones stay, as do in a dry run those that would be packed. The rest go by GC's own age limit.
func (s *Shelf) WithLimits(claims store.OutsideClaims, limits Limits, dryRun bool) (store.OutsideClaims, error) {
	dropped, err := s.catalog.store.HistoryOnly()
	for _, env := range dropped {
		id := store.Digest(env.ID)
		switch {
		case slices.Contains(claims.NoGrace, id): // It has been packed.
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
			notes = append(notes, fmt.Sprintf("the older version %s could not be rebuilt, and was removed: %s",
				id.Short(), problems[0].Finding()))
		}
		checked, problems, err = s.archive.Verify(t.Ctx)
	}

	report.Environments += checked
	report.Problems = append(report.Problems, problems...)
	return notes, err
}
