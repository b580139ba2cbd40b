package storage

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"karapace.org/karapace/hub/internal/units"
)

// MaxChain is how many deltas may lie between a blob and one that needs no other.
// Rebuilding writes one whole version for each.
const MaxChain = 12

// MinPackSize is the size below which a blob stays plain.
const MinPackSize = 64 << 10

// Packing is the [packing] section of the configuration.
type Packing struct {
	// PlainCache bounds the plain copies of packed blobs. 0 keeps none.
	PlainCache units.Size `toml:"plain_cache"`
	// After is how long a serving hub leaves a new version as it came.
	After units.Duration `toml:"after"`
}

// DefaultPacking returns the settings of a hub that was given none.
func DefaultPacking() Packing {
	return Packing{PlainCache: units.Size{Bytes: 10 << 30}, After: units.Duration{Duration: time.Hour}}
}

// Packing returns the settings that the store was opened with.
func (s *Store) Packing() Packing { return s.options.Packing }

// packState says how far a pack can be relied on. The numbers are stored.
type packState int

const (
	packSound packState = iota
	// packSuperseded is a pack whose blob was uploaded again, perhaps as a repair.
	// It can be read, but the plain file stays until the blob is packed anew.
	packSuperseded
	// packDamaged is a pack whose stream was found missing or corrupt.
	packDamaged
)

// Pack is the compact form of a blob: a delta stream that gives the blob from
// another one, or from nothing. The plain file of a packed blob is only a cache.
type Pack struct {
	Blob Blob
	// Stream is a blob too, which clients cannot name.
	Stream Blob
	// Base is zero if the stream is the blob compressed.
	Base Blob
	// Cached is when the plain file was put in the cache, or zero if there is none.
	Cached time.Time

	state    packState
	uploaded time.Time
}

// IsSound reports whether the pack can stand in for the plain file, as far as is known.
func (p Pack) IsSound() bool { return p.state == packSound }

// IsDelta reports whether the pack needs a base.
func (p Pack) IsDelta() bool { return !p.Base.Digest.IsZero() }

// IsCached reports whether the blob has a plain file too.
func (p Pack) IsCached() bool { return !p.Cached.IsZero() }

// sources returns the blobs that the pack keeps from GC.
func (p Pack) sources() []Blob {
	if p.IsDelta() {
		return []Blob{p.Stream, p.Base}
	}
	return []Blob{p.Stream}
}

// packLinks is where a pack's links are filed, under the digest of its blob.
var packLinks = Repo{Protocol: "pack"}

const selectPacks = `SELECT digest, size, stream, stream_size, base, base_size, state, uploaded, cached FROM packs `

func scanPack(rows *sql.Rows) (p Pack, err error) {
	var digest, stream, base string
	var uploaded, cached int64
	err = rows.Scan(&digest, &p.Blob.Size, &stream, &p.Stream.Size, &base, &p.Base.Size, &p.state, &uploaded, &cached)
	if err != nil {
		return p, err
	}

	p.uploaded = time.Unix(0, uploaded)
	if cached != 0 {
		p.Cached = time.UnixMicro(cached)
	}

	var blobErr, streamErr, baseErr error
	p.Blob.Digest, blobErr = ParseDigest(digest)
	p.Stream.Digest, streamErr = parseStoredDigest(stream)
	if base != "" {
		p.Base.Digest, baseErr = ParseDigest(base)
	}
	return p, errors.Join(blobErr, streamErr, baseErr)
}

// baseKey is a base as the index has it.
func baseKey(base Blob) string {
	if base.Digest.IsZero() {
		return ""
	}
	return base.Digest.String()
}

// PackOf returns a blob's pack, if it has one.
func (r Reader) PackOf(ctx context.Context, digest Digest) (pack Pack, found bool, err error) {
	// Only Karapace's objects are packed.
	if digest.algorithm != BLAKE3 {
		return Pack{}, false, nil
	}

	packs, err := collect(ctx, r.q, scanPack, selectPacks+`WHERE digest = $1`, digest.String())
	if err != nil || len(packs) == 0 {
		return Pack{}, false, err
	}
	return packs[0], true, nil
}

// packsBasedOn returns the packs that are deltas from a blob.
func (r Reader) packsBasedOn(ctx context.Context, base Digest) ([]Pack, error) {
	return collect(ctx, r.q, scanPack, selectPacks+`WHERE base = $1 ORDER BY digest`, base.String())
}

// OpenStream returns the stream of a pack as it is stored.
func (s *Store) OpenStream(ctx context.Context, pack Pack) (Content, error) {
	return s.openFile(ctx, pack.Stream)
}

// setPackState does nothing if the blob was packed anew meanwhile.
func (s *Store) setPackState(ctx context.Context, pack Pack, state packState) error {
	_, err := s.index.exec(ctx, `UPDATE packs SET state = $3 WHERE digest = $1 AND stream = $2`,
		pack.Blob.Digest.String(), pack.Stream.Digest.String(), int(state))
	return err
}

func deletePack(ctx context.Context, tx *sql.Tx, digest Digest) error {
	if _, err := tx.ExecContext(ctx, `DELETE FROM packs WHERE digest = $1`, digest.String()); err != nil {
		return err
	}

	_, err := tx.ExecContext(ctx, `DELETE FROM links`+whereEntry, packLinks.Protocol, packLinks.Name, digest.String())
	return err
}
