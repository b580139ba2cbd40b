package storage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// Backup copies the hub as of one moment to a new data directory, whatever its
// back ends and also while it serves. The directory appears only when it is whole.
func (s *Store) Backup(ctx context.Context, dest string) error {
	if _, err := os.Lstat(dest); err == nil {
		return store.Errorf(store.ErrInvalid, "%s exists already; name a new directory", dest)
	}

	partial, err := os.MkdirTemp(filepath.Dir(filepath.Clean(dest)), ".backup-")
	if err != nil {
		return store.Errorf(store.ErrInvalid, "cannot create %s; check the folder above it: %w", dest, errors.Unwrap(err))
	}
	defer os.RemoveAll(partial)

	target, err := Open(ctx, Options{Dir: partial, MaxBlob: math.MaxInt64})
	if err != nil {
		return err
	}
	if err := errors.Join(target.copyFrom(ctx, s), target.Close()); err != nil {
		return err
	}

	_ = os.Remove(filepath.Join(partial, reserveFile))
	if err := os.Rename(partial, dest); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(partial))
}

// Restore fills an empty hub from a data directory. If it is interrupted, the
// hub is still empty, and another run skips the blobs that are there.
func (s *Store) Restore(ctx context.Context, dir string) error {
	if !HasData(dir) {
		return store.Errorf(store.ErrInvalid, "%s holds no hub; name a backup or a data directory", dir)
	}
	if err := s.checkEmpty(ctx); err != nil {
		return err
	}

	source, err := Open(ctx, Options{Dir: dir})
	if err != nil {
		return err
	}
	defer source.Close()

	return s.copyFrom(ctx, source)
}

func (r Reader) checkEmpty(ctx context.Context) error {
	inUse, err := exists(ctx, r.q, `entries`)
	if inUse {
		return store.Errorf(store.ErrInvalid, "this hub has data or accounts already; restore into a new one")
	}
	return err
}

// copyFrom copies the blobs first, and then the rows that point at them in one transaction.
func (s *Store) copyFrom(ctx context.Context, source *Store) error {
	for _, held := range []*Store{source, s} {
		release, err := held.holdBlobs(ctx)
		if err != nil {
			return err
		}
		defer release()
	}

	moment, err := source.index.readers.BeginTx(ctx, source.index.isolation(sql.LevelRepeatableRead))
	if err != nil {
		return err
	}
	defer func() { _ = moment.Rollback() }()

	c := copier{target: s, source: source, moment: moment}
	err = Reader{moment}.eachBlob(ctx, func(row blobRow) error { return c.copyBlob(ctx, row) })
	if err != nil {
		return err
	}

	return s.index.transact(ctx, "restore", func(tx *sql.Tx) error { return c.copyRows(ctx, tx) })
}

// copier copies one moment of a source to an empty target. Packed blobs stay packed.
type copier struct {
	target, source *Store
	moment         *sql.Tx
	// unpacked are the blobs that were copied plain although they have a pack.
	unpacked []Digest
}

func (c *copier) copyBlob(ctx context.Context, row blobRow) error {
	// A stream is copied with its pack.
	if row.links == 0 || row.Digest.algorithm == packed {
		return nil
	}

	pack, isPacked, err := Reader{c.moment}.PackOf(ctx, row.Digest)
	if err != nil {
		return err
	}

	if isPacked {
		// If the stream is damaged, a plain copy may still save the blob.
		if err := c.copyFile(ctx, pack.Stream); !errors.Is(err, store.ErrIntegrity) {
			return err
		}
		c.unpacked = append(c.unpacked, row.Digest)
	}
	return c.copyFile(ctx, row.Blob)
}

func (c *copier) copyFile(ctx context.Context, blob Blob) error {
	// An earlier run was interrupted after this one.
	copied, err := exists(ctx, c.target.index, `blobs WHERE digest = $1 AND present = 1`, blob.Digest.String())
	if err != nil || copied {
		return err
	}

	content, err := c.source.Open(ctx, blob)
	if err == nil {
		defer content.File.Close()
		_, err = c.target.Put(ctx, blob.Digest.algorithm, blob.Digest, content.File)
	}

	if errors.Is(err, store.ErrNotFound) || errors.Is(err, ErrMismatch) {
		return store.Errorf(store.ErrIntegrity,
			"%s is damaged in %s; run karapace-hub verify there, then try again", blob.Digest, c.source.options.Dir)
	}
	return err
}

func (c *copier) copyRows(ctx context.Context, tx *sql.Tx) error {
	if err := (Reader{tx}).checkEmpty(ctx); err != nil {
		return err
	}

	// A pack that nothing links to is garbage, and its stream was not copied.
	const inUse = `EXISTS (SELECT 1 FROM links AS users WHERE users.digest = %s)`
	for table, query := range map[string]string{
		"entries":    `SELECT * FROM entries`,
		"tag_events": `SELECT * FROM tag_events`,
		"links":      `SELECT * FROM links WHERE protocol <> 'pack' OR ` + fmt.Sprintf(inUse, "links.name"),
		"packs":      `SELECT * FROM packs WHERE ` + fmt.Sprintf(inUse, "packs.digest"),
	} {
		if err := c.copyTable(ctx, tx, table, query); err != nil {
			return fmt.Errorf("copying the index's table %s: %w", table, err)
		}
	}

	for _, digest := range c.unpacked {
		if err := deletePack(ctx, tx, digest); err != nil {
			return err
		}
	}

	// Each stream that was copied was checked, and no plain copy came with it.
	if _, err := tx.ExecContext(ctx, `UPDATE packs SET cached = 0, state = $1`, int(packSound)); err != nil {
		return err
	}

	_, err := tx.ExecContext(ctx, `INSERT INTO blobs SELECT digest, size, 1, 0 FROM packs WHERE true
		ON CONFLICT (digest) DO UPDATE SET present = 1`)
	return err
}

func (c *copier) copyTable(ctx context.Context, tx *sql.Tx, table, query string) error {
	rows, err := c.moment.QueryContext(ctx, query)
	if err != nil {
		return err
	}
	defer rows.Close()

	columns, err := rows.Columns()
	if err != nil {
		return err
	}

	// Both databases give and take each column as the same Go type.
	values, pointers := make([]any, len(columns)), make([]any, len(columns))
	placeholders := make([]string, len(columns))
	for i := range columns {
		pointers[i], placeholders[i] = &values[i], fmt.Sprintf("$%d", i+1)
	}
	insert := `INSERT INTO ` + table + ` VALUES (` + strings.Join(placeholders, ", ") + `)`

	for rows.Next() {
		if err := rows.Scan(pointers...); err != nil {
			return err
		}
		if _, err := tx.ExecContext(ctx, insert, values...); err != nil {
			return err
		}
	}
	return rows.Err()
}
