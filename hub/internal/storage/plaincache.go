package storage

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// The plain cache is the plain files of packed blobs. They lie where every other
// blob does, so reading one costs no look-up, and all hubs on the data share them.

// fileSource says where a plain file comes from.
type fileSource int

const (
	fromUpload fileSource = iota
	fromPack
)

// notePlainFile records that a blob, if it has a pack, is getting a plain file.
// An upload may be a repair, so from then on the file counts for more than the pack.
func notePlainFile(ctx context.Context, tx *sql.Tx, blob Blob, source fileSource) error {
	if blob.Digest.algorithm != BLAKE3 {
		return nil
	}

	key, now := blob.Digest.String(), time.Now().UnixMicro()
	if source == fromPack {
		_, err := tx.ExecContext(ctx, `UPDATE packs SET cached = $2 WHERE digest = $1`, key, now)
		return err
	}

	_, err := tx.ExecContext(ctx, `UPDATE packs SET cached = $2, state = $3 WHERE digest = $1`,
		key, now, int(packSuperseded))
	return err
}

// CachedPacks returns the packs whose blobs have a plain file too, the longest cached first.
func (r Reader) CachedPacks(ctx context.Context) ([]Pack, error) {
	return collect(ctx, r.q, scanPack, selectPacks+`WHERE cached > 0 ORDER BY cached`)
}

// DropPlain removes a blob's plain file, if its pack is sound, and returns the bytes freed.
// It first hashes the streams that the blob is rebuilt from, since those are about to be the only copy.
func (s *Store) DropPlain(ctx context.Context, digest Digest) (freed int64, err error) {
	pack, found, err := s.PackOf(ctx, digest)
	if err != nil || !found || !pack.IsSound() {
		return 0, err
	}

	if err := s.checkOwner(ctx); err != nil {
		return 0, err
	}
	if err := s.checkStreams(ctx, pack); err != nil {
		return 0, err
	}
	if err := s.checkUnpackable(ctx, pack.Blob, 0); err != nil {
		return 0, err
	}

	// The row stays locked while the file goes, so an upload of the same blob waits at its claim.
	err = s.index.write(ctx, func(tx *sql.Tx) error {
		result, err := tx.ExecContext(ctx, `UPDATE packs SET cached = 0 WHERE digest = $1 AND stream = $2 AND state = $3`,
			digest.String(), pack.Stream.Digest.String(), int(packSound))
		if err != nil {
			return err
		}
		if changed, _ := result.RowsAffected(); changed == 0 {
			return nil
		}

		if pack.IsCached() {
			freed = pack.Blob.Size
		}
		return s.files.remove(ctx, digest)
	})
	return freed, err
}

// checkStreams hashes a pack's stream, and those of its bases as far as the first that has a plain file.
func (s *Store) checkStreams(ctx context.Context, pack Pack) error {
	for range 2 * MaxChain {
		if err := s.checkStream(ctx, pack); err != nil || !pack.IsDelta() {
			return err
		}

		base, isPacked, err := s.PackOf(ctx, pack.Base.Digest)
		if err != nil || !isPacked || base.IsCached() {
			return err
		}
		pack = base
	}
	return nil
}

// cachePlain keeps a rebuilt blob, and drops the oldest copies to make room for it.
func (s *Store) cachePlain(ctx context.Context, blob Blob, file *durable.File) error {
	cached, err := s.CachedPacks(ctx)
	if err != nil {
		return err
	}

	total := blob.Size
	for _, pack := range cached {
		total += pack.Blob.Size
	}

	for _, pack := range cached {
		if total <= s.options.Packing.PlainCache.Bytes {
			break
		}

		freed, err := s.DropPlain(ctx, pack.Blob.Digest)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		total -= freed
	}

	if total > s.options.Packing.PlainCache.Bytes {
		return store.Errorf(store.ErrBusy, "the plain cache is full of copies that cannot go yet")
	}
	return s.place(ctx, blob, file, fromPack)
}
