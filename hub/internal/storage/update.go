package storage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"karapace.org/karapace/store"
)

// Tx is a transaction. It sees its own writes.
type Tx struct {
	Reader
	tx    *sql.Tx
	index *index
}

// Update runs change once, while no hub changes the repository, and commits
// unless it returns an error. It holds up other writers, so store blobs first,
// and call no writing method of the Store inside it.
func (s *Store) Update(ctx context.Context, repo Repo, change func(*Tx) error) error {
	return s.index.transact(ctx, lockName(repo), func(tx *sql.Tx) error {
		return change(&Tx{Reader: Reader{tx}, tx: tx, index: s.index})
	})
}

// The protocols that have tags.
const (
	// Environments are Karapace's own repositories. A request names none of them
	// and can change several, so they all share one lock.
	Environments Protocol = "karapace"
	Images       Protocol = "oci"
)

func lockName(repo Repo) string {
	if repo.Protocol == Environments {
		repo.Name = ""
	}
	return repo.String()
}

// Unchanged reports whether an entry is still as it was read, or for one with a
// zero time of update, still absent.
func (t *Tx) Unchanged(ctx context.Context, seen Entry) (bool, error) {
	now, err := t.Get(ctx, seen.Repo, seen.Name)
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return err == nil && now.Updated.Equal(seen.Updated), err
}

// Set is an Update that puts one entry.
func (s *Store) Set(ctx context.Context, repo Repo, entry Entry) error {
	return s.Update(ctx, repo, func(tx *Tx) error { return tx.Put(ctx, repo, entry) })
}

// Put creates or replaces an entry. Its blobs must be stored already.
func (t *Tx) Put(ctx context.Context, repo Repo, e Entry) error {
	if repo.Name == "" || e.Name == "" || !storable(repo.Name, e.Name, e.Subject) {
		return store.Errorf(store.ErrInvalid, "%.80q in %.80q cannot be stored: a name is 1 to %d bytes of UTF-8 text", e.Name, repo.Name, MaxName)
	}
	if err := t.link(ctx, repo, e.Name, e.Blobs); err != nil {
		return err
	}
	_, err := t.tx.ExecContext(ctx, `INSERT INTO entries VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $9, 0)
		ON CONFLICT (protocol, repository, name) DO UPDATE SET life = excluded.life, document = excluded.document, blobs = excluded.blobs,
		needs = excluded.needs, subject = excluded.subject, updated = excluded.updated, touched = excluded.touched`,
		repo.Protocol, repo.Name, e.Name, int(e.Life), e.Document, string(Encode(e.Blobs)), string(Encode(e.Needs)), e.Subject, time.Now().UnixMicro())
	return err
}

// Delete removes an entry if it is there. Its blobs stay until GC.
func (t *Tx) Delete(ctx context.Context, repo Repo, name string) error {
	if !storable(repo.Name, name) {
		return nil
	}
	if err := t.link(ctx, repo, name, nil); err != nil {
		return err
	}
	_, err := t.tx.ExecContext(ctx, `DELETE FROM entries WHERE protocol = $1 AND repository = $2 AND name = $3`, repo.Protocol, repo.Name, name)
	return err
}

// DeleteWithTags removes an entry and the tags that lead to it.
func (t *Tx) DeleteWithTags(ctx context.Context, repo Repo, name string) error {
	tags, err := t.TagsOf(ctx, repo, name)
	for i := 0; i < len(tags) && err == nil; i++ {
		err = t.Delete(ctx, repo, tags[i].Name)
	}
	if err != nil {
		return err
	}
	return t.Delete(ctx, repo, name)
}

// link changes only the links that differ, since an upload adds one piece at a time.
func (t *Tx) link(ctx context.Context, repo Repo, name string, blobs []Blob) error {
	const ofEntry = ` FROM links WHERE protocol = $1 AND repository = $2 AND name = $3`
	old, err := collect(ctx, t.tx, scanValue[string], `SELECT digest`+ofEntry, repo.Protocol, repo.Name, name)
	if err != nil {
		return err
	}
	wanted := map[string]bool{}
	for _, digest := range old {
		wanted[digest] = false
	}
	for _, blob := range blobs {
		digest := blob.Digest.String()
		_, linked := wanted[digest]
		if wanted[digest] = true; linked {
			continue
		}
		// The lock keeps GC from taking the blob before this link is committed.
		found, err := collect(ctx, t.tx, scanValue[int64], `SELECT size FROM blobs WHERE digest = $1 AND present = 1`+t.index.rowLock("KEY SHARE"), digest)
		if err != nil {
			return err
		}
		if len(found) == 0 || found[0] != blob.Size {
			return store.Errorf(store.ErrBusy, "the hub no longer holds %s; upload it again", digest)
		}
		if _, err := t.tx.ExecContext(ctx, `INSERT INTO links VALUES ($1, $2, $3, $4)`, repo.Protocol, repo.Name, name, digest); err != nil {
			return err
		}
	}
	for digest, keep := range wanted {
		if !keep && err == nil {
			_, err = t.tx.ExecContext(ctx, `DELETE`+ofEntry+` AND digest = $4`, repo.Protocol, repo.Name, name, digest)
		}
	}
	return err
}

// MarkPulled moves an entry's time of last pull forward to at, but not into the future.
func (t *Tx) MarkPulled(ctx context.Context, repo Repo, name string, at time.Time) error {
	_, err := t.tx.ExecContext(ctx, `UPDATE entries SET pulled = $4 WHERE protocol = $1 AND repository = $2 AND name = $3 AND pulled < $4`,
		repo.Protocol, repo.Name, name, min(at.UnixMicro(), time.Now().UnixMicro()))
	return err
}

// resolution is how stale a time of last use may be, so that reads rarely write.
func (s *Store) resolution() time.Duration { return min(time.Minute, s.options.Grace/16) }

// NotePull records that an entry was pulled just now, and for a tag also what it
// leads to. A failure, as on a full disk, does not fail the pull.
func (s *Store) NotePull(ctx context.Context, entry Entry) {
	if time.Since(entry.Pulled) < s.resolution() {
		return
	}
	_ = s.Update(ctx, entry.Repo, func(tx *Tx) error {
		err := tx.MarkPulled(ctx, entry.Repo, entry.Name, time.Now())
		if err == nil && entry.Life == Tag && len(entry.Needs) == 1 {
			err = tx.MarkPulled(ctx, entry.Repo, entry.Needs[0], time.Now())
		}
		return err
	})
}

// Touch starts an entry's grace period again. Call it before telling a client
// that it need not upload something. It fails if GC came first.
func (s *Store) Touch(ctx context.Context, entry Entry) error {
	if time.Since(entry.Touched) < s.resolution() {
		return nil
	}
	err := s.Update(ctx, entry.Repo, func(tx *Tx) error {
		if _, err := tx.Get(ctx, entry.Repo, entry.Name); err != nil {
			return err
		}
		_, err := tx.tx.ExecContext(ctx, `UPDATE entries SET touched = $4 WHERE protocol = $1 AND repository = $2 AND name = $3`,
			entry.Repo.Protocol, entry.Repo.Name, entry.Name, time.Now().UnixMicro())
		return err
	})
	if err != nil && !IsFull(err) {
		return fmt.Errorf("keeping %s: %w", entry.Name, err)
	}
	return nil
}
