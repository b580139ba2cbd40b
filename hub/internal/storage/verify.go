package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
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
		if err != nil {
			return report, err
		}
		if verdict[0] != "ok" {
			return report, damagedIndex(verdict[0])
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
