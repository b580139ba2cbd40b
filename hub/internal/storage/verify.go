package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"karapace.org/karapace/store"
)

// Verified is the outcome of Verify.
type Verified struct {
	Blobs   int      `json:"blobs"`
	Bytes   int64    `json:"bytes"`
	Damaged []Damage `json:"damaged"`
}

// Problem is what is wrong with a blob.
type Problem = string

// The problems.
const (
	Missing Problem = "missing"
	Corrupt Problem = "corrupt"
)

// Damage is a blob in use whose content is not what the index says.
type Damage struct {
	Digest  Digest  `json:"digest"`
	Problem Problem `json:"problem"`
	// File is the damaged file's place in the blob store. It is empty for a blob that a client deleted.
	File string `json:"file"`
	// UsedBy names entries, as PROTOCOL:REPOSITORY and then the entry.
	UsedBy []string `json:"used_by"`
}

// Verify checks SQLite's own structure and hashes every file that an entry relies on.
// With drop it removes corrupt files, so that a push sends them again.
func (s *Store) Verify(ctx context.Context, drop bool) (Verified, error) {
	v := verifier{store: s, drop: drop, report: Verified{Damaged: []Damage{}}}

	if err := s.index.checkStructure(ctx); err != nil {
		return v.report, err
	}
	if err := s.checkOwner(ctx); err != nil {
		return v.report, err
	}

	err := s.eachBlob(ctx, func(row blobRow) error {
		// A stream is checked with its pack.
		if row.links == 0 || row.Digest.algorithm == packed {
			return nil
		}
		return v.verifyBlob(ctx, row.Blob)
	})
	return v.report, err
}

func (x *index) checkStructure(ctx context.Context) error {
	if x.postgres {
		return nil
	}

	verdict, err := first[string](ctx, x, `PRAGMA integrity_check(1)`)
	if err == nil && verdict != "ok" {
		return damagedIndex(verdict)
	}
	return err
}

type verifier struct {
	store  *Store
	drop   bool
	report Verified
}

func (v *verifier) verifyBlob(ctx context.Context, blob Blob) error {
	v.report.Blobs++
	v.report.Bytes += blob.Size

	// The file comes first. If packing has just taken it, the pack is in the index by then.
	problem, err := v.store.examine(ctx, blob)
	if err != nil {
		return err
	}

	pack, isPacked, err := v.store.PackOf(ctx, blob.Digest)
	if err != nil {
		return err
	}

	if problem == Corrupt || problem == Missing && !isPacked {
		if err := v.note(ctx, blob.Digest, blob.Digest, problem, true); err != nil {
			return err
		}
	}

	if !isPacked {
		return nil
	}
	return v.verifyPack(ctx, pack, problem == "")
}

// verifyPack only hashes the stream, which was decoded and checked when it was made.
func (v *verifier) verifyPack(ctx context.Context, pack Pack, hasPlain bool) error {
	// The blob was pushed again, and the next packing replaces this stream.
	if pack.state == packSuperseded && hasPlain {
		return nil
	}

	problem, err := v.store.examine(ctx, pack.Stream)
	if err != nil {
		return err
	}

	if problem == "" && pack.state == packDamaged {
		// Somebody has put the file back from a backup.
		return v.store.setPackState(ctx, pack, packSound)
	}
	if problem == "" {
		return nil
	}

	// Packing anew may have taken the stream meanwhile.
	now, _, err := v.store.PackOf(ctx, pack.Blob.Digest)
	if err != nil || now.Stream != pack.Stream {
		return err
	}

	if err := v.store.setPackState(ctx, pack, packDamaged); err != nil && !IsFull(err) {
		return err
	}
	return v.note(ctx, pack.Blob.Digest, pack.Stream.Digest, problem, !hasPlain)
}

// note reports a damaged file of a blob. With spreads, the deltas from that blob cannot be used either.
func (v *verifier) note(ctx context.Context, digest, file Digest, problem Problem, spreads bool) error {
	users, err := v.store.usersOf(ctx, digest, spreads, 0)

	// With no user left, GC may have taken the file meanwhile.
	if err != nil || len(users) == 0 {
		return err
	}

	slices.Sort(users)
	v.report.Damaged = append(v.report.Damaged,
		Damage{Digest: digest, Problem: problem, File: file.path(), UsedBy: slices.Compact(users)})

	if v.drop && problem == Corrupt {
		return v.store.files.remove(ctx, file)
	}
	return nil
}

// usersOf names the entries that point at a blob, and with throughPacks those that point at a delta from it.
func (s *Store) usersOf(ctx context.Context, digest Digest, throughPacks bool, depth int) ([]string, error) {
	users, err := collect(ctx, s.index, scanValue[string], `SELECT protocol || ':' || repository || ' ' || name
		FROM links WHERE digest = $1 AND protocol <> $2`, digest.String(), packLinks.Protocol)
	if err != nil || !throughPacks || depth > MaxChain {
		return users, err
	}

	packs, err := s.packsBasedOn(ctx, digest)
	if err != nil {
		return nil, err
	}

	for _, pack := range packs {
		plain, err := s.openFile(ctx, pack.Blob)
		if err == nil {
			_ = plain.File.Close()
			continue
		}
		if !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}

		more, err := s.usersOf(ctx, pack.Blob.Digest, true, depth+1)
		if err != nil {
			return nil, err
		}
		users = append(users, more...)
	}
	return users, nil
}

// examine hashes a blob's own file. The problem is empty if it is sound.
func (s *Store) examine(ctx context.Context, blob Blob) (Problem, error) {
	content, err := s.files.open(ctx, blob.Digest)
	if errors.Is(err, fs.ErrNotExist) {
		return Missing, nil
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
		return Corrupt, nil
	}
	return "", nil
}
