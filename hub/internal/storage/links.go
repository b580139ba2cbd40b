package storage

import (
	"context"
	"database/sql"

	"karapace.org/karapace/store"
)

// A link is a row that says that an entry points at a blob. GC spares every blob
// that has one. A link also names the account whose quota it counts against.

// link gives an entry the links to its blobs. It changes only those that differ,
// since an upload adds one piece at a time.
func (t *Tx) link(ctx context.Context, repo Repo, e Entry) error {
	old, err := collect(ctx, t.tx, scanDigest,
		`SELECT digest FROM links`+whereEntry, repo.Protocol, repo.Name, e.Name)
	if err != nil {
		return err
	}

	// wanted has a key for each link that exists, and says whether it stays.
	wanted := map[Digest]bool{}
	for _, digest := range old {
		wanted[digest] = false
	}

	for _, blob := range e.Blobs {
		_, linked := wanted[blob.Digest]
		wanted[blob.Digest] = true
		if linked {
			continue
		}
		if err := t.addLink(ctx, repo, e, blob); err != nil {
			return err
		}
	}

	for digest, stays := range wanted {
		if stays {
			continue
		}
		_, err := t.tx.ExecContext(ctx,
			`DELETE FROM links`+whereEntry+` AND digest = $4`, repo.Protocol, repo.Name, e.Name, digest.String())
		if err != nil {
			return err
		}
		t.store.noteLoose(ctx, digest, false)
	}
	return nil
}

func scanDigest(rows *sql.Rows) (Digest, error) {
	text, err := scanValue[string](rows)
	if err != nil {
		return Digest{}, err
	}
	return parseStoredDigest(text)
}

func (t *Tx) addLink(ctx context.Context, repo Repo, e Entry, blob Blob) error {
	if err := t.store.index.pin(ctx, t.tx, blob); err != nil {
		return err
	}

	account, err := t.accountOfBlob(ctx, repo, e, blob)
	if err != nil {
		return err
	}
	if err := t.noteBlob(ctx, repo, account, blob); err != nil {
		return err
	}

	_, err = t.tx.ExecContext(ctx, `INSERT INTO links VALUES ($1, $2, $3, $4, $5)`,
		repo.Protocol, repo.Name, e.Name, blob.Digest.String(), account)
	return err
}

// accountOfRecord returns the client. What the hub itself notes about an entry is charged like that entry.
func (t *Tx) accountOfRecord(ctx context.Context, repo Repo, e Entry) (string, error) {
	switch who := actorOf(ctx); {
	case who.isClient():
		return who.name, nil
	case e.Subject == "":
		return "", nil
	}
	return first[string](ctx, t.tx, `SELECT account FROM entries`+whereEntry, repo.Protocol, repo.Name, e.Subject)
}

// accountOfBlob is accountOfRecord, except for a copy of an entry that others uploaded.
// Whoever adds a small layer to the team's environment should not pay for all of it.
func (t *Tx) accountOfBlob(ctx context.Context, repo Repo, e Entry, blob Blob) (string, error) {
	account, err := t.accountOfRecord(ctx, repo, e)
	if isCopy := e.Repo != (Repo{}); err != nil || account == "" || !isCopy {
		return account, err
	}

	return first[string](ctx, t.tx, `SELECT account FROM links
		WHERE account = $1 AND account <> '' AND digest = $2 LIMIT 1`, account, blob.Digest.String())
}

// pin checks that a blob is present, and keeps GC from taking it before the transaction ends.
func (x *index) pin(ctx context.Context, tx *sql.Tx, blob Blob) error {
	sizes, err := collect(ctx, tx, scanValue[int64],
		`SELECT size FROM blobs WHERE digest = $1 AND present = 1`+x.rowLock("KEY SHARE"), blob.Digest.String())
	if err != nil {
		return err
	}

	if len(sizes) == 0 || sizes[0] != blob.Size {
		return store.Errorf(store.ErrBusy, "the hub no longer holds %s; upload it again", blob.Digest)
	}
	return nil
}
