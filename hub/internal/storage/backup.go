package storage

import (
	"context"
	"database/sql"
	"errors"
	"math"
	"os"
	"path/filepath"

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
	source, err := Open(ctx, Options{Dir: dir})
	if err != nil {
		return err
	}
	defer source.Close()
	return s.copyFrom(ctx, source)
}

func (r Reader) allRepos(ctx context.Context) ([]Repo, error) {
	return collect(ctx, r.q, scanRepo, `SELECT DISTINCT protocol, repository FROM entries ORDER BY protocol, repository`)
}

func (r Reader) eachEntry(ctx context.Context, visit func(Entry) error) error {
	repos, err := r.allRepos(ctx)
	for i := 0; i < len(repos) && err == nil; i++ {
		var entries []Entry
		entries, err = r.List(ctx, repos[i], Range{})
		for j := 0; j < len(entries) && err == nil; j++ {
			err = visit(entries[j])
		}
	}
	return err
}

func (s *Store) copyFrom(ctx context.Context, source *Store) error {
	if repos, err := s.allRepos(ctx); err != nil {
		return err
	} else if len(repos) > 0 {
		return store.Errorf(store.ErrInvalid, "this hub has data or accounts already; restore into a new one")
	}
	var isolation sql.TxOptions
	if source.index.postgres {
		isolation.Isolation = sql.LevelRepeatableRead
	}
	moment, err := source.index.readers.BeginTx(ctx, &isolation)
	if err != nil {
		return err
	}
	defer func() { _ = moment.Rollback() }()
	err = Reader{moment}.eachEntry(ctx, func(entry Entry) (err error) {
		for i := 0; i < len(entry.Blobs) && err == nil; i++ {
			err = s.copyBlob(ctx, source, entry.Blobs[i])
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.Update(ctx, Repo{}, func(tx *Tx) error {
		return Reader{moment}.eachEntry(ctx, func(e Entry) error {
			if err := tx.Put(ctx, e.Repo, e); err != nil {
				return err
			}
			_, err := tx.tx.ExecContext(ctx, `UPDATE entries SET updated = $4, touched = $5, pulled = $6 WHERE protocol = $1 AND repository = $2 AND name = $3`,
				e.Repo.Protocol, e.Repo.Name, e.Name, e.Updated.UnixMicro(), e.Touched.UnixMicro(), max(e.Pulled.UnixMicro(), 0))
			return err
		})
	})
}

func (s *Store) copyBlob(ctx context.Context, source *Store, blob Blob) error {
	held, err := collect(ctx, s.index, scanValue[int64], `SELECT size FROM blobs WHERE digest = $1 AND present = 1`, blob.Digest.String())
	if err != nil || len(held) > 0 {
		return err
	}
	content, err := source.Open(ctx, blob)
	if err == nil {
		defer content.File.Close()
		_, err = s.Put(ctx, blob.Digest.algorithm, blob.Digest, content.File)
	}
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, ErrMismatch) {
		return store.Errorf(store.ErrIntegrity, "%s is damaged in %s, or was collected meanwhile; run karapace-hub verify there, then try again", blob.Digest, source.options.Dir)
	}
	return err
}

func scanRepo(rows *sql.Rows) (repo Repo, err error) {
	err = rows.Scan(&repo.Protocol, &repo.Name)
	return repo, err
}
