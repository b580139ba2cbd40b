package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// Verified is the outcome of Verify.
type Verified struct {
	Blobs   int      `json:"blobs"`
	Bytes   int64    `json:"bytes"`
	Damaged []Damage `json:"damaged"`
}

// Damage is a blob in use whose content is not what the index says.
type Damage struct {
	Digest Digest `json:"digest"`
	// Problem is "missing" or "corrupt".
	Problem string   `json:"problem"`
	UsedBy  []string `json:"used_by"`
}

// Verify checks SQLite's own structure and hashes every blob that an entry
// points at. With drop it removes corrupt files, so that a push sends them again.
func (s *Store) Verify(ctx context.Context, drop bool) (Verified, error) {
	report := Verified{Damaged: []Damage{}}
	if !s.index.postgres {
		verdict, err := collect(ctx, s.index, scanValue[string], `PRAGMA integrity_check(1)`)
		if err != nil || verdict[0] != "ok" {
			return report, store.Errorf(store.ErrIntegrity, "%s is damaged; restore it from a backup: %v", indexFile, errors.Join(err, fmt.Errorf("%q", verdict)))
		}
	}
	err := s.eachBlob(ctx, func(row blobRow) error {
		if row.links == 0 {
			return nil
		}
		report.Blobs++
		report.Bytes += row.Size
		problem, err := s.examine(ctx, row.Blob)
		if err != nil || problem == "" {
			return err
		}
		users, err := collect(ctx, s.index, scanValue[string],
			`SELECT protocol || ':' || repository || ' ' || name FROM links WHERE digest = $1 ORDER BY 1`, row.Digest.String())
		// With no user left, GC may have taken the file meanwhile.
		if err != nil || len(users) == 0 {
			return err
		}
		report.Damaged = append(report.Damaged, Damage{row.Digest, problem, users})
		if drop && problem == "corrupt" {
			return s.files.remove(ctx, row.Digest)
		}
		return nil
	})
	return report, err
}

func (s *Store) examine(ctx context.Context, blob Blob) (problem string, err error) {
	content, err := s.files.open(ctx, blob.Digest)
	if errors.Is(err, fs.ErrNotExist) {
		return "missing", nil
	}
	if err != nil {
		return "", err
	}
	defer content.File.Close()
	actual, err := measure(blob.Digest.algorithm, content.File)
	if err != nil {
		return "", fmt.Errorf("reading %s: %w", blob.Digest, err)
	}
	if actual != blob {
		return "corrupt", nil
	}
	return "", nil
}

// Backup copies a running hub's directory and SQLite data to a new data directory.
func (s *Store) Backup(ctx context.Context, dest string) error {
	if s.index.postgres || s.options.S3 != nil {
		return store.Errorf(store.ErrInvalid, "this hub uses PostgreSQL or S3; back it up with pg_dump and then a copy of the bucket")
	}
	if _, err := os.Lstat(dest); err == nil {
		return store.Errorf(store.ErrInvalid, "%s exists already; name a new directory", dest)
	}
	partial, err := os.MkdirTemp(filepath.Dir(filepath.Clean(dest)), ".backup-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(partial)
	// The index goes first: every blob that it names was stored before it.
	if _, err := s.index.readers.ExecContext(ctx, `VACUUM INTO $1`, filepath.Join(partial, indexFile)); err != nil {
		return err
	}
	if err := s.copyBlobs(ctx, partial); err != nil {
		return err
	}
	if err := os.Rename(partial, dest); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(partial))
}

func (s *Store) copyBlobs(ctx context.Context, dir string) error {
	target, err := Open(ctx, Options{Dir: dir, MaxBlob: 1 << 62})
	if err != nil {
		return err
	}
	defer target.Close()
	if _, err := target.index.exec(ctx, `DELETE FROM blobs WHERE digest NOT IN (SELECT digest FROM links)`); err != nil {
		return err
	}
	return target.eachBlob(ctx, func(row blobRow) error {
		content, err := s.Open(ctx, row.Blob)
		if err == nil {
			defer content.File.Close()
			_, err = target.Put(ctx, row.Digest.algorithm, row.Digest, content.File)
		}
		if errors.Is(err, store.ErrNotFound) || errors.Is(err, ErrMismatch) {
			return store.Errorf(store.ErrIntegrity, "%s is damaged or was collected meanwhile; run karapace-hub verify, then back up again", row.Digest)
		}
		return err
	})
}
