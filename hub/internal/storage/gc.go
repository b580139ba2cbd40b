package storage

import (
	"context"
	"slices"
	"time"
)

// Collected is what a GC removed, or would remove.
type Collected struct {
	DryRun bool `json:"dry_run"`
	// Tags and Versions are written PROTOCOL:REPOSITORY and then the entry.
	Tags       []string `json:"tags"`
	Versions   []string `json:"versions"`
	Blobs      int      `json:"blobs"`
	FreedBytes int64    `json:"freed_bytes"`
	// HeldBlobs are unused, but stay until the next GC because a backup is running.
	HeldBlobs int `json:"held_blobs"`
	// Packed and PackSavedBytes are for the packing that follows a GC to fill in.
	Packed         int   `json:"packed"`
	PackSavedBytes int64 `json:"pack_saved_bytes"`
}

// Collect removes the entries that nothing keeps alive, and then the blobs that
// no entry points at. It is safe beside any other work on any hub.
func (s *Store) Collect(ctx context.Context, rules []Rule, dryRun bool) (Collected, error) {
	report := Collected{DryRun: dryRun, Tags: []string{}, Versions: []string{}}
	ctx = WithAgent(ctx, "retention rule")
	now := time.Now()

	if err := s.checkOwner(ctx); err != nil {
		return report, err
	}

	repos, err := s.allRepos(ctx)
	if err != nil {
		return report, err
	}

	sweep := s.newSweep(now.Add(-s.options.Grace), dryRun)
	for _, repo := range repos {
		rule := ruleFor(rules, repo)
		rule.KeepTags = slices.Concat(rule.KeepTags, s.immutablePatterns(repo))

		dead, err := s.prune(ctx, repo, rule, now, dryRun)
		if err != nil {
			return report, err
		}
		for _, entry := range dead {
			report.note(entry)
			sweep.unlinked(entry.Blobs...)
		}
	}
	slices.Sort(report.Tags)
	slices.Sort(report.Versions)

	err = s.eachBlob(ctx, func(row blobRow) error { return sweep.visit(ctx, row, sweep.cutoff) })
	report.Blobs, report.FreedBytes, report.HeldBlobs = sweep.blobs, sweep.freedBytes, sweep.held
	if err != nil || dryRun {
		return report, err
	}
	return report, s.forgetDeletedTags(ctx, now)
}

func (c *Collected) note(entry Entry) {
	switch entry.Life {
	case Tag:
		c.Tags = append(c.Tags, entry.Repo.String()+" "+entry.TagName())
	case Version:
		c.Versions = append(c.Versions, entry.Repo.String()+" "+entry.Name)
	}
}

// prune plans without the lock, and plans again under it only if there is work.
func (s *Store) prune(ctx context.Context, repo Repo, rule Rule, now time.Time, dryRun bool) ([]Entry, error) {
	plan := func(r Reader) ([]Entry, error) {
		entries, err := r.List(ctx, repo, Range{})
		return rule.dead(entries, now, s.options.Grace), err
	}

	dead, err := plan(s.Reader)
	if err != nil || dryRun || len(dead) == 0 {
		return dead, err
	}

	err = s.Update(ctx, repo, func(tx *Tx) error {
		dead, err = plan(tx.Reader)
		if err != nil {
			return err
		}

		for _, entry := range dead {
			if err := tx.Delete(ctx, repo, entry.Name); err != nil {
				return err
			}
		}
		return nil
	})
	return dead, err
}
