package storage

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// IsRefusal reports whether an error comes from a quota or an immutable tag.
func IsRefusal(err error) bool { return errors.Is(err, ErrQuota) || errors.Is(err, ErrImmutable) }

// AdmitTo is Admit for the new bytes of an upload to a repository, and applies the quotas too.
// Where the size is not known, they stop the request's Writer once it is far past one.
func (s *Store) AdmitTo(ctx context.Context, repo Repo, size int64) error {
	return s.AdmitBlob(ctx, repo, Blob{Size: size})
}

// AdmitBlob is AdmitTo where the digest is known, so that sending a blob again counts for nothing.
func (s *Store) AdmitBlob(ctx context.Context, repo Repo, blob Blob) error {
	if err := s.Admit(blob.Size); err != nil {
		return err
	}

	err := s.CheckQuotas(ctx, repo, []Blob{blob}, nil)
	if IsRefusal(err) {
		s.cleanUpAfter(ctx, err, repo, nil)
	}
	return err
}

// cleanUpAfter removes what a refused push has uploaded: the blobs of the entries
// that it could not write, and the parts that it sent in earlier requests.
func (s *Store) cleanUpAfter(ctx context.Context, refusal error, repo Repo, refused []Entry) {
	var needs []string
	var blobs []Blob
	for _, entry := range refused {
		needs = append(needs, entry.Needs...)
		blobs = append(blobs, entry.Blobs...)
	}

	// A single blob does not say which push it belongs to, but the client's other
	// pushes to this repository are up against the same quota.
	isPartOfPush := func(name string) bool { return errors.Is(refusal, ErrQuota) || slices.Contains(needs, name) }

	// The client may leave as soon as it can tell that it was refused.
	ctx = context.WithoutCancel(ctx)

	withdrawn, err := s.withdrawParts(ctx, repo, isPartOfPush)
	if err == nil {
		err = s.removeIfUnused(ctx, time.Now(), append(blobs, withdrawn...)...)
	}
	if err != nil {
		slog.Warn("cannot remove a refused push; GC will", "repository", repo.String(), "error", err)
	}
}

// withdrawParts deletes those of the client's parts that nothing needs, and returns their blobs.
func (s *Store) withdrawParts(ctx context.Context, repo Repo, chosen func(name string) bool) (blobs []Blob, err error) {
	account := actorOf(ctx).name
	ctx = WithAgent(ctx, "refused push")

	err = s.Update(ctx, repo, func(tx *Tx) error {
		entries, err := tx.List(ctx, repo, Range{})
		if err != nil {
			return err
		}

		for _, part := range (Rule{}).dead(entries, time.Now(), 0) {
			if part.Life != Part || !chosen(part.Name) {
				continue
			}

			own, err := exists(ctx, tx.tx, `links`+whereEntry+` AND account = $4`,
				repo.Protocol, repo.Name, part.Name, account)
			if err != nil {
				return err
			}
			if !own {
				continue
			}

			if err := tx.Delete(ctx, repo, part.Name); err != nil {
				return err
			}
			blobs = append(blobs, part.Blobs...)
		}
		return nil
	})
	return blobs, err
}

// Withdraw deletes a version that a refused push had entered, with the parts and blobs that only it needs.
func (s *Store) Withdraw(ctx context.Context, version Entry) error {
	entries, err := s.List(ctx, version.Repo, Range{})
	if err != nil {
		return err
	}
	needs := graphOf(entries).neededBy(version)

	err = s.Update(ctx, version.Repo, func(tx *Tx) error {
		unchanged, err := tx.Unchanged(ctx, version)
		if err != nil || !unchanged {
			return err
		}
		return tx.Delete(ctx, version.Repo, version.Name)
	})
	if err != nil {
		return err
	}

	blobs, err := s.withdrawParts(ctx, version.Repo, func(name string) bool { return slices.Contains(needs, name) })
	if err != nil {
		return err
	}
	return s.removeIfUnused(ctx, time.Now(), append(blobs, version.Blobs...)...)
}

// removeIfUnused removes those of the blobs that nothing points at, and that nobody has stored since cutoff.
func (s *Store) removeIfUnused(ctx context.Context, cutoff time.Time, blobs ...Blob) error {
	sweep := s.newSweep(cutoff, false)
	checkOwner := sync.OnceValue(func() error { return s.checkOwner(ctx) })

	for _, blob := range blobs {
		linked, err := exists(ctx, s.index, `links WHERE digest = $1`, blob.Digest.String())
		if err != nil {
			return err
		}
		if linked {
			continue
		}

		if err := checkOwner(); err != nil {
			return err
		}
		if err := sweep.visitDigest(ctx, blob.Digest); err != nil {
			return err
		}
	}
	return nil
}
