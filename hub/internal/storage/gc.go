package storage

import (
	"context"
	"database/sql"
	"slices"
	"strings"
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
}

// Collect removes the entries that nothing keeps alive, and then the blobs that
// no entry points at. It is safe beside any other work on any hub.
func (s *Store) Collect(ctx context.Context, rules []Rule, dryRun bool) (Collected, error) {
	report := Collected{DryRun: dryRun, Tags: []string{}, Versions: []string{}}
	now := time.Now()
	repos, err := s.allRepos(ctx)
	if err != nil {
		return report, err
	}
	// A dry run leaves the links of dead entries, so it has to discount them.
	discount := map[Digest]int{}
	for _, repo := range repos {
		dead, err := s.prune(ctx, repo, ruleFor(rules, repo), now, dryRun)
		if err != nil {
			return report, err
		}
		for _, entry := range dead {
			report.note(entry)
			if dryRun {
				countLinks(discount, entry)
			}
		}
	}
	slices.Sort(report.Tags)
	slices.Sort(report.Versions)
	cutoff := now.Add(-s.options.Grace).UnixMicro()
	err = s.eachBlob(ctx, func(row blobRow) (err error) {
		unused := row.touched < cutoff && row.links == discount[row.Digest]
		if unused && !dryRun {
			unused, err = s.removeUnused(ctx, row.Digest, cutoff)
		}
		if unused && err == nil {
			report.Blobs++
			report.FreedBytes += row.Size
		}
		return err
	})
	return report, err
}

func (c *Collected) note(entry Entry) {
	switch entry.Life {
	case Tag:
		c.Tags = append(c.Tags, entry.Repo.String()+" "+strings.TrimPrefix(entry.Name, TagPrefix))
	case Version:
		c.Versions = append(c.Versions, entry.Repo.String()+" "+entry.Name)
	}
}

func countLinks(counts map[Digest]int, entry Entry) {
	seen := map[Digest]bool{}
	for _, blob := range entry.Blobs {
		if !seen[blob.Digest] {
			seen[blob.Digest] = true
			counts[blob.Digest]++
		}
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
		if dead, err = plan(tx.Reader); err != nil {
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

// removeUnused takes two transactions. The first stops new links, so a crash
// never leaves a present blob without its file. The second holds the row while
// the file goes, so an upload of the same blob waits and is not removed with it.
func (s *Store) removeUnused(ctx context.Context, digest Digest, cutoff int64) (bool, error) {
	key, unused := digest.String(), false
	whileUnused := func(step func(*sql.Tx) error) error {
		return s.index.transact(ctx, key, func(tx *sql.Tx) error {
			old, err := collect(ctx, tx, scanValue[int64], `SELECT size FROM blobs WHERE digest = $1 AND touched < $2`+s.index.rowLock("UPDATE"), key, cutoff)
			if err != nil {
				return err
			}
			links, err := collect(ctx, tx, scanValue[string], `SELECT name FROM links WHERE digest = $1 LIMIT 1`, key)
			if unused = len(old) == 1 && len(links) == 0; err != nil || !unused {
				return err
			}
			return step(tx)
		})
	}
	err := whileUnused(func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `UPDATE blobs SET present = 0 WHERE digest = $1`, key)
		return err
	})
	if err != nil || !unused {
		return false, err
	}
	err = whileUnused(func(tx *sql.Tx) error {
		if err := s.files.remove(ctx, digest); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, `DELETE FROM blobs WHERE digest = $1`, key)
		return err
	})
	return unused, err
}

type blobRow struct {
	Blob
	present, links int
	touched        int64
}

func scanBlobRow(rows *sql.Rows) (row blobRow, err error) {
	var digest string
	if err := rows.Scan(&digest, &row.Size, &row.present, &row.touched, &row.links); err != nil {
		return row, err
	}
	row.Digest, err = ParseDigest(digest)
	return row, err
}

// eachBlob visits every blob a page at a time, holding no lock or cursor.
func (s *Store) eachBlob(ctx context.Context, visit func(blobRow) error) error {
	for after := ""; ; {
		page, err := collect(ctx, s.index, scanBlobRow, `SELECT digest, size, present, touched,
			(SELECT COUNT(*) FROM links WHERE links.digest = blobs.digest) FROM blobs WHERE digest > $1 ORDER BY digest LIMIT 1000`, after)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, row := range page {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := visit(row); err != nil {
				return err
			}
			after = row.Digest.String()
		}
	}
}
