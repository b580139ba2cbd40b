package storage

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// errInUse and errHeld end the removal of one blob.
var (
	errInUse = errors.New("the blob is in use")
	errHeld  = errors.New("a backup holds all blobs")
)

// sweep removes blobs that have no links, and counts what that frees.
type sweep struct {
	store *Store
	// cutoff spares the blobs that arrived after it.
	cutoff time.Time

	dryRun bool
	// A dry run leaves every row, so it notes the links and the blobs that would be gone.
	goneLinks map[Digest]int
	goneBlobs map[Digest]bool

	blobs, held int
	freedBytes  int64
}

func (s *Store) newSweep(cutoff time.Time, dryRun bool) *sweep {
	return &sweep{store: s, cutoff: cutoff, dryRun: dryRun, goneLinks: map[Digest]int{}, goneBlobs: map[Digest]bool{}}
}

// unlinked tells a dry run that one entry or pack with these blobs would be gone.
func (w *sweep) unlinked(blobs ...Blob) {
	if !w.dryRun {
		return
	}

	seen := map[Digest]bool{}
	for _, blob := range blobs {
		if !seen[blob.Digest] {
			seen[blob.Digest] = true
			w.goneLinks[blob.Digest]++
		}
	}
}

// visitDigest is visit for a blob whose row has not been read.
func (w *sweep) visitDigest(ctx context.Context, digest Digest) error {
	rows, err := collect(ctx, w.store.index, scanBlobRow, selectBlobs+`WHERE digest = $1`, digest.String())
	if err != nil || len(rows) == 0 {
		return err
	}

	// The grace period is for pushes in flight, and no push names a stream.
	if digest.algorithm == packed {
		return w.visit(ctx, rows[0], time.Now())
	}
	return w.visit(ctx, rows[0], w.cutoff)
}

// visit removes a blob if it is unused, and then what only its pack needed.
func (w *sweep) visit(ctx context.Context, row blobRow, cutoff time.Time) error {
	if !row.touched.Before(cutoff) || row.links > w.goneLinks[row.Digest] || w.goneBlobs[row.Digest] {
		return nil
	}

	pack, isPacked, err := w.store.PackOf(ctx, row.Digest)
	if err != nil {
		return err
	}

	if w.dryRun {
		w.goneBlobs[row.Digest] = true
	} else {
		err = w.store.removeUnused(ctx, row.Digest, cutoff)
	}
	switch {
	case errors.Is(err, errInUse):
		return nil
	case errors.Is(err, errHeld):
		w.held++
		return nil
	case err != nil:
		return err
	}

	if row.Digest.algorithm != packed {
		w.blobs++
	}
	if !isPacked || pack.IsCached() {
		w.freedBytes += row.Size
	}

	if !isPacked {
		return nil
	}
	w.unlinked(pack.sources()...)
	return w.visitSources(ctx, pack)
}

// visitSources visits the stream and the base of a pack that is gone.
func (w *sweep) visitSources(ctx context.Context, pack Pack) error {
	for _, source := range pack.sources() {
		if err := w.visitDigest(ctx, source.Digest); err != nil {
			return err
		}
	}
	return nil
}

// removeUnused takes two transactions. The first stops new links, so a crash
// never leaves a present blob without its file. The second holds the row while
// the file goes, so an upload of the same blob waits and is not removed with it.
func (s *Store) removeUnused(ctx context.Context, digest Digest, cutoff time.Time) error {
	key := digest.String()

	err := s.whileUnused(ctx, key, cutoff, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `UPDATE blobs SET present = 0 WHERE digest = $1`, key)
		return err
	})
	if err != nil {
		return err
	}

	return s.whileUnused(ctx, key, cutoff, func(tx *sql.Tx) error {
		if err := s.files.remove(ctx, digest); err != nil {
			return err
		}
		if err := deletePack(ctx, tx, digest); err != nil {
			return err
		}
		if _, err := tx.ExecContext(ctx, `DELETE FROM poor_packs WHERE digest = $1`, key); err != nil {
			return err
		}

		_, err := tx.ExecContext(ctx, `DELETE FROM blobs WHERE digest = $1`, key)
		return err
	})
}

// whileUnused runs step with the blob's row locked, or gives errInUse or errHeld.
func (s *Store) whileUnused(ctx context.Context, key string, cutoff time.Time, step func(*sql.Tx) error) error {
	return s.index.transact(ctx, key, func(tx *sql.Tx) error {
		old, err := first[int](ctx, tx,
			`SELECT 1 FROM blobs WHERE digest = $1 AND touched < $2`+s.index.rowLock("UPDATE"), key, cutoff.UnixMicro())
		if err != nil {
			return err
		}

		linked, err := exists(ctx, tx, `links WHERE digest = $1`, key)
		if err != nil {
			return err
		}
		if old == 0 || linked {
			return errInUse
		}

		// This comes after the links: a backup that still saw one had taken its hold before that.
		held, err := isHeld(ctx, tx)
		if err != nil {
			return err
		}
		if held {
			return errHeld
		}
		return step(tx)
	})
}

// blobRow is a blob with what GC needs to know of it.
type blobRow struct {
	Blob
	links   int
	touched time.Time
}

const selectBlobs = `SELECT digest, size, touched,
	(SELECT COUNT(*) FROM links WHERE links.digest = blobs.digest) FROM blobs `

func scanBlobRow(rows *sql.Rows) (row blobRow, err error) {
	var digest string
	var touched int64
	if err := rows.Scan(&digest, &row.Size, &touched, &row.links); err != nil {
		return row, err
	}

	row.touched = time.UnixMicro(touched)
	row.Digest, err = parseStoredDigest(digest)
	return row, err
}

// eachBlob visits every blob a page at a time, holding no lock or cursor.
func (r Reader) eachBlob(ctx context.Context, visit func(blobRow) error) error {
	for after := ""; ; {
		page, err := collect(ctx, r.q, scanBlobRow, selectBlobs+`WHERE digest > $1 ORDER BY digest LIMIT 1000`, after)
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
