package storage

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"karapace.org/karapace/store"
)

// Tx is a transaction. It sees its own writes.
type Tx struct {
	Reader
	tx    *sql.Tx
	store *Store

	// written is what Put was given.
	written []Entry
	grown   growth
}

// Update runs change once, while no hub changes the repository, and commits
// unless it returns an error. It holds up other writers, so store blobs first,
// and call no writing method of the Store inside it.
//
// After ErrQuota or ErrImmutable it removes what the refused push had uploaded.
func (s *Store) Update(ctx context.Context, repo Repo, change func(*Tx) error) error {
	t := &Tx{store: s, grown: growth{quotas: map[Quota]bool{}}}

	err := s.index.transact(ctx, lockName(repo), func(tx *sql.Tx) error {
		t.Reader, t.tx = Reader{tx}, tx
		if err := change(t); err != nil {
			return err
		}
		return t.checkGrownQuotas(ctx)
	})

	if IsRefusal(err) {
		s.cleanUpAfter(ctx, err, repo, t.written)
	}
	return err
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
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return false, err
	}
	return now.Updated.Equal(seen.Updated), nil
}

// Set is an Update that puts one entry.
func (s *Store) Set(ctx context.Context, repo Repo, entry Entry) error {
	return s.Update(ctx, repo, func(tx *Tx) error { return tx.Put(ctx, repo, entry) })
}

// Put creates or replaces an entry. Its blobs must be stored already.
func (t *Tx) Put(ctx context.Context, repo Repo, e Entry) error {
	if repo.Name == "" || e.Name == "" || !storable(repo.Name, e.Name, e.Subject) {
		return store.Errorf(store.ErrInvalid,
			"%.80q in %.80q cannot be stored: a name is 1 to %d bytes of UTF-8 text", e.Name, repo.Name, MaxName)
	}
	t.written = append(t.written, e)

	if e.Life == Tag {
		if err := t.noteTagEntry(ctx, repo, e); err != nil {
			return err
		}
	}

	if err := t.link(ctx, repo, e); err != nil {
		return err
	}

	return t.writeRow(ctx, repo, e)
}

func (t *Tx) writeRow(ctx context.Context, repo Repo, e Entry) error {
	account, err := t.accountOfRecord(ctx, repo, e)
	if err != nil {
		return err
	}
	if err := t.creditRow(ctx, repo, e.Name); err != nil {
		return err
	}

	blobs, needs := string(Encode(e.Blobs)), string(Encode(e.Needs))
	size := recordSize(len(e.Document)+len(needs), repo.Name, e.Name, e.Subject, blobs)
	t.noteRecord(repo, account, size)

	_, err = t.tx.ExecContext(ctx, `INSERT INTO entries VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $9, 0, $10, $11)
		ON CONFLICT (protocol, repository, name) DO UPDATE SET
		life = excluded.life, document = excluded.document, blobs = excluded.blobs, needs = excluded.needs,
		subject = excluded.subject, updated = excluded.updated, touched = excluded.touched,
		account = excluded.account, size = excluded.size`,
		repo.Protocol, repo.Name, e.Name, int(e.Life), e.Document, blobs, needs, e.Subject,
		time.Now().UnixMicro(), account, size)
	return err
}

// creditRow comes before an entry's row is replaced or deleted.
func (t *Tx) creditRow(ctx context.Context, repo Repo, name string) error {
	size, err := first[int64](ctx, t.tx, `SELECT size FROM entries`+whereEntry, repo.Protocol, repo.Name, name)
	t.grown.records -= size
	return err
}

// Delete removes an entry if it is there.
func (t *Tx) Delete(ctx context.Context, repo Repo, name string) error {
	old, err := t.Get(ctx, repo, name)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}

	if old.Life == Tag {
		err = t.recordMove(ctx, TagEvent{Repo: repo, Tag: old.TagName(), From: old.Target()})
	} else {
		err = t.CheckReplaceable(ctx, repo, name)
	}
	if err != nil {
		return err
	}

	if err := t.creditRow(ctx, repo, name); err != nil {
		return err
	}
	for _, blob := range old.Blobs {
		t.store.noteLoose(ctx, blob.Digest, false)
	}

	for _, table := range []string{"links", "entries"} {
		_, err := t.tx.ExecContext(ctx, `DELETE FROM `+table+whereEntry, repo.Protocol, repo.Name, name)
		if err != nil {
			return err
		}
	}
	return nil
}

// DeleteWithTags removes an entry and the tags that lead to it.
func (t *Tx) DeleteWithTags(ctx context.Context, repo Repo, name string) error {
	tags, err := t.TagsOf(ctx, repo, name)
	if err != nil {
		return err
	}

	for _, tag := range tags {
		if err := t.Delete(ctx, repo, tag.Name); err != nil {
			return err
		}
	}
	return t.Delete(ctx, repo, name)
}

// KeepNewest deletes all but the last written n of the entries with a subject. They must have no blobs.
func (t *Tx) KeepNewest(ctx context.Context, repo Repo, subject string, n int) error {
	const attached = ` FROM entries WHERE protocol = $1 AND repository = $2 AND subject = $3 AND subject <> ''`

	_, err := t.tx.ExecContext(ctx, `DELETE`+attached+` AND updated <=
		(SELECT updated`+attached+` ORDER BY updated DESC LIMIT 1 OFFSET $4)`, repo.Protocol, repo.Name, subject, n)
	return err
}
