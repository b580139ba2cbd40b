// Package storage is the hub's core: one content-addressed blob store and one
// SQL index of named entries, shared by every protocol. It holds all of the SQL.
//
// Invariants, which hold for any number of hubs on the same data:
//   - A blob's bytes are verified and synced before the index calls it present.
//   - An entry can only point at present blobs, and a blob that an entry points
//     at is never collected.
//   - Changes to one repository are serial, atomic and synced before they return.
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
)

// Options says where the data lives.
type Options struct {
	// Dir holds the staging folder, and the blobs and the index unless they are elsewhere.
	Dir string
	// Postgres is a connection URL. Empty means SQLite in Dir.
	Postgres string
	// S3 replaces the blob folder in Dir.
	S3 *S3
	// MaxBlob is the limit on one blob, in bytes.
	MaxBlob int64
	// Grace is how long GC leaves alone what was lately written or asked about.
	Grace time.Duration
}

// Store is the open data of a hub.
type Store struct {
	Reader
	options Options
	index   *index
	files   backend
}

// Open creates or opens the data and brings the schema up to date.
func Open(ctx context.Context, options Options) (*Store, error) {
	s := &Store{options: options}
	if err := durable.MkdirAll(options.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data directory: %w", err)
	}
	if err := os.MkdirAll(s.staging(), 0o700); err != nil {
		return nil, fmt.Errorf("cannot write in the data directory: %w", err)
	}
	var err error
	s.files = directory(filepath.Join(options.Dir, contentDir))
	if options.S3 != nil {
		if s.files, err = openBucket(ctx, *options.S3); err != nil {
			return nil, err
		}
	}
	if s.index, err = openIndex(ctx, options); err != nil {
		return nil, err
	}
	s.Reader = Reader{s.index}
	return s, nil
}

// Close releases the index.
func (s *Store) Close() error { return s.index.close() }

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
