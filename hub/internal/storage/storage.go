// Package storage is the hub's core: one content-addressed blob store and one
// SQL index of named entries, shared by every protocol. It holds all of the SQL.
// docs/hub/storage.md describes it for operators.
//
// Invariants, which hold for any number of hubs on the same data:
//   - A blob's bytes are verified and synced before the index calls it present.
//   - An entry can only point at present blobs, and a blob that an entry points
//     at is never collected.
//   - Changes to one repository are serial, atomic and synced before they return.
//     A tag's history, immutable tags and quotas are part of the same transaction.
//   - A blob's plain file goes only after its pack was checked, and a blob that a
//     pack is based on is never collected.
//   - A blob store belongs to one index, and no other index may delete from it.
//
// The files, by subject:
//   - Blobs: write.go, read.go, and the back ends directory.go and s3.go.
//   - Entries: entry.go, query.go, update.go and links.go, on index.go and schema.go.
//   - Rules for writers: history.go, immutable.go, quota.go, refusal.go and actor.go.
//   - Packed blobs: pack.go, packwrite.go, unpack.go, rebuilds.go and plaincache.go.
//   - Upkeep: gc.go, retention.go, verify.go, backup.go, hold.go and owner.go.
package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/store/durable"
)

// The classes of failure beyond store.ErrNotFound, ErrInvalid and ErrIntegrity.
var (
	// ErrMismatch means that the bytes offered do not have the digest claimed.
	ErrMismatch = errors.New("the content does not match its digest")
	// ErrTooLarge means that a blob is over Options.MaxBlob.
	ErrTooLarge = errors.New("the content is over the hub's size limit")
	// ErrImmutable means that a change would move, delete or break an immutable tag.
	ErrImmutable = errors.New("the tag is immutable")
	// ErrQuota means that a change would pass a quota.
	ErrQuota = errors.New("over a quota")
)

// Options says where the data lives, and what may be done to it.
type Options struct {
	// Dir holds the staging folder, and the blobs and the index unless they are elsewhere.
	Dir string
	// Postgres is a connection URL. Empty means SQLite in Dir.
	Postgres string
	// S3 replaces the blob folder in Dir.
	S3 *S3
	// TakeOver makes the blob store this index's own, even if it belongs to another.
	TakeOver bool

	// MaxBlob is the limit on one blob, in bytes.
	MaxBlob int64
	// Grace is how long GC leaves alone what was lately written or asked about.
	Grace time.Duration

	Immutable []ImmutableRule
	Quotas    []Quota
	Packing   Packing
}

func (o Options) check() error {
	for _, rule := range o.Immutable {
		if err := rule.check(); err != nil {
			return err
		}
	}

	for _, quota := range o.Quotas {
		if err := quota.check(); err != nil {
			return err
		}
	}
	return nil
}

// Store is the open data of a hub.
type Store struct {
	Reader
	options  Options
	index    *index
	files    backend
	rebuilds *rebuilds
	usage    usageCache
}

// Open creates or opens the data and brings the schema up to date.
func Open(ctx context.Context, options Options) (*Store, error) {
	if err := options.check(); err != nil {
		return nil, err
	}

	s := &Store{options: options}
	if err := durable.MkdirAll(options.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data directory: %w", err)
	}
	if err := os.MkdirAll(s.staging(), 0o700); err != nil {
		return nil, fmt.Errorf("cannot write in the data directory: %w", err)
	}

	var err error
	s.files, err = openBackend(ctx, options)
	if err != nil {
		return nil, err
	}

	s.index, err = openIndex(ctx, options)
	if err != nil {
		return nil, err
	}
	s.Reader = Reader{s.index}
	s.rebuilds = newRebuilds(s)

	if err := s.claimBlobStore(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func openBackend(ctx context.Context, options Options) (backend, error) {
	if options.S3 != nil {
		return openBucket(ctx, *options.S3)
	}
	return directory(filepath.Join(options.Dir, contentDir)), nil
}

// Close stops the rebuilding of packed blobs, and releases the index.
func (s *Store) Close() error {
	s.rebuilds.close()
	return s.index.close()
}

// Ping reports whether the index answers.
func (s *Store) Ping(ctx context.Context) error { return s.index.readers.PingContext(ctx) }

func (s *Store) staging() string { return filepath.Join(s.options.Dir, "staging") }

// ClearStaging removes what a killed hub was receiving. The caller must be the
// only process that writes blobs through this directory.
func (s *Store) ClearStaging() error {
	if err := os.RemoveAll(s.staging()); err != nil {
		return err
	}
	return os.Mkdir(s.staging(), 0o700)
}
