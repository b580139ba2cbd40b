package storage

import (
	"context"
	"fmt"
	"time"
)

// lookupTime is how long after asking about a tag a client may take to pull what it leads to.
const lookupTime = 2 * time.Minute

// resolution is how stale a time of last use may be, so that reads rarely write.
func (s *Store) resolution() time.Duration { return min(time.Minute, s.options.Grace/16) }

// MarkPulled moves an entry's time of last pull forward to at, but not into the future.
func (t *Tx) MarkPulled(ctx context.Context, repo Repo, name string, at time.Time) error {
	_, err := t.tx.ExecContext(ctx, `UPDATE entries SET pulled = $4`+whereEntry+` AND pulled < $4`,
		repo.Protocol, repo.Name, name, min(at.UnixMicro(), time.Now().UnixMicro()))
	return err
}

// NotePull records that an entry was pulled just now, and for a tag also what it
// leads to. A failure, as on a full disk, does not fail the pull.
func (s *Store) NotePull(ctx context.Context, entry Entry) {
	if time.Since(entry.Pulled) < s.resolution() {
		return
	}

	_ = s.Update(ctx, entry.Repo, func(tx *Tx) error {
		others, err := tx.pulledWith(ctx, entry)
		if err != nil {
			return err
		}

		for _, name := range append(others, entry.Name) {
			if err := tx.MarkPulled(ctx, entry.Repo, name, time.Now()); err != nil {
				return err
			}
		}
		return nil
	})
}

// pulledWith names the other entries that a pull of one counts for.
func (t *Tx) pulledWith(ctx context.Context, entry Entry) (names []string, err error) {
	if entry.Life == Tag {
		return []string{entry.Target()}, nil
	}

	// Docker asks for a tag with HEAD, and then pulls by digest. That is a pull of
	// the tag, and only as one does a replica tell its primary of it.
	tags, err := t.TagsOf(ctx, entry.Repo, entry.Name)
	for _, tag := range tags {
		if tag.Touched.After(tag.Updated) && time.Since(tag.Touched) < lookupTime {
			names = append(names, tag.Name)
		}
	}
	return names, err
}

// NoteUse records that a client asked about a tag without pulling it. That counts
// for retention, but not as a pull. A failure does not fail the request.
func (s *Store) NoteUse(ctx context.Context, tag Entry) {
	// The first time is always written, however new the tag is, since pulledWith goes by it.
	if !tag.Touched.After(tag.Updated) {
		tag.Touched = time.Time{}
	}
	_ = s.Touch(ctx, tag)
}

// Touch starts an entry's grace period again. Call it before telling a client
// that it need not upload something. It fails if GC came first.
func (s *Store) Touch(ctx context.Context, entry Entry) error {
	if time.Since(entry.Touched) < s.resolution() {
		return nil
	}

	err := s.Update(ctx, entry.Repo, func(tx *Tx) error { return tx.Touch(ctx, entry.Repo, entry.Name) })
	if err != nil && !IsFull(err) {
		return fmt.Errorf("keeping %s: %w", entry.Name, err)
	}
	return nil
}

// Touch is Store.Touch inside a transaction.
func (t *Tx) Touch(ctx context.Context, repo Repo, name string) error {
	if _, err := t.Get(ctx, repo, name); err != nil {
		return err
	}

	_, err := t.tx.ExecContext(ctx, `UPDATE entries SET touched = $4`+whereEntry,
		repo.Protocol, repo.Name, name, time.Now().UnixMicro())
	return err
}
