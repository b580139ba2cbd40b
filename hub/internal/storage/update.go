package storage

import (
	"context"
	"database/sql"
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

// Environments is the protocol of Karapace's own repositories. Its requests name
// no repository and one of them can change several, so they all share one lock.
const Environments Protocol = "karapace"

func lockName(repo Repo) string {
	if repo.Protocol == Environments {
		repo.Name = ""
	}
	return repo.String()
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
	if err := t.unlink(ctx, repo, e.Name); err != nil {
		return err
	}
	for _, blob := range e.Blobs {
		// The lock keeps GC from taking the blob before this link is committed.
		found, err := collect(ctx, t.tx, scanValue[int64], `SELECT size FROM blobs WHERE digest = $1 AND present = 1`+t.index.rowLock("KEY SHARE"), blob.Digest.String())
		if err != nil {
			return err
		}
		if len(found) == 0 || found[0] != blob.Size {
			return store.Errorf(store.ErrBusy, "the hub no longer holds %s; upload it again", blob.Digest)
		}
		if _, err := t.tx.ExecContext(ctx, `INSERT INTO links VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, repo.Protocol, repo.Name, e.Name, blob.Digest.String()); err != nil {
			return err
		}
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
	if err := t.unlink(ctx, repo, name); err != nil {
		return err
	}
	_, err := t.tx.ExecContext(ctx, `DELETE FROM entries WHERE protocol = $1 AND repository = $2 AND name = $3`, repo.Protocol, repo.Name, name)
	return err
}

func (t *Tx) unlink(ctx context.Context, repo Repo, name string) error {
	_, err := t.tx.ExecContext(ctx, `DELETE FROM links WHERE protocol = $1 AND repository = $2 AND name = $3`, repo.Protocol, repo.Name, name)
	return err
}

// MarkPulled moves an entry's time of last pull forward to at.
func (t *Tx) MarkPulled(ctx context.Context, entry Entry, at time.Time) error {
	_, err := t.tx.ExecContext(ctx, `UPDATE entries SET pulled = $4 WHERE protocol = $1 AND repository = $2 AND name = $3 AND pulled < $4`,
		entry.Repo.Protocol, entry.Repo.Name, entry.Name, at.UnixMicro())
	return err
}

// resolution is how stale a time of last use may be, so that reads rarely write.
func (s *Store) resolution() time.Duration { return min(time.Minute, s.options.Grace/16) }

// NotePull records that an entry was pulled just now. It is a hint for
// retention, so a failure, as on a full disk, does not fail the pull.
func (s *Store) NotePull(ctx context.Context, entry Entry) {
	if time.Since(entry.Pulled) >= s.resolution() {
		_ = s.Update(ctx, entry.Repo, func(tx *Tx) error { return tx.MarkPulled(ctx, entry, time.Now()) })
	}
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
