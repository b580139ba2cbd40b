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
	old, err := collect(ctx, t.tx, scanValue[string],
		`SELECT digest FROM links`+whereEntry, repo.Protocol, repo.Name, e.Name)
	if err != nil {
		return err
	}

	// wanted has a key for each link that exists, and says whether it stays.
	wanted := map[string]bool{}
	for _, digest := range old {
		wanted[digest] = false
	}

	for _, blob := range e.Blobs {
		_, linked := wanted[blob.Digest.String()]
		wanted[blob.Digest.String()] = true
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
			`DELETE FROM links`+whereEntry+` AND digest = $4`, repo.Protocol, repo.Name, e.Name, digest)
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *Tx) addLink(ctx context.Context, repo Repo, e Entry, blob Blob) error {
	if err := t.store.index.pin(ctx, t.tx, blob); err != nil {
		return err
	}

	account, err := t.accountToCharge(ctx, e, blob)
	if err != nil {
		return err
	}
	if err := t.noteGrowth(ctx, repo, account, blob); err != nil {
		return err
	}

	_, err = t.tx.ExecContext(ctx, `INSERT INTO links VALUES ($1, $2, $3, $4, $5)`,
		repo.Protocol, repo.Name, e.Name, blob.Digest.String(), account)
	return err
}

// accountToCharge returns the actor, except for a copy of an entry that others uploaded.
// Whoever adds a small layer to the team's environment should not pay for all of it.
func (t *Tx) accountToCharge(ctx context.Context, e Entry, blob Blob) (string, error) {
	who := actorOf(ctx)
	if !who.client || who.name == "" {
		return "", nil
	}

	isCopy := e.Repo != Repo{}
	if !isCopy {
		return who.name, nil
	}
	return first[string](ctx, t.tx, `SELECT account FROM links
		WHERE account = $1 AND account <> '' AND digest = $2 LIMIT 1`, who.name, blob.Digest.String())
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
