package storage

import (
	"bytes"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store"
)

// GC deletes what its index does not need. A second index on the same blobs, such
// as a restored backup, would therefore delete what the first one needs. So a blob
// store that can be shared holds a marker that names its index.
const (
	ownerFile    = "owner"
	maxOwnerSize = 1 << 10
	// idSetting is the index's random id. It is set once the index has marked a blob store.
	idSetting = "index id"
)

const takeOverAdvice = "give this hub a blob store of its own, or, if the other index is gone for good, " +
	"run this command once with --take-over-blobs"

// sharesBlobs reports whether a copy of the index could reach the same blobs.
// An index beside its own folder of blobs is copied and moved together with it.
func (s *Store) sharesBlobs() bool {
	if s.options.S3 != nil || s.index.postgres {
		return true
	}

	info, err := os.Lstat(filepath.Join(s.options.Dir, contentDir))
	return err == nil && info.Mode()&fs.ModeSymlink != 0
}

// claimBlobStore marks a blob store that is free, and refuses one that is another index's.
func (s *Store) claimBlobStore(ctx context.Context) error {
	if !s.sharesBlobs() {
		return nil
	}

	place, err := s.index.place(ctx)
	if err != nil {
		return err
	}

	return s.index.transact(ctx, "owner", func(tx *sql.Tx) error {
		id, err := first[string](ctx, tx, `SELECT value FROM settings WHERE name = $1`, idSetting)
		if err != nil {
			return err
		}

		if id != "" && !s.options.TakeOver {
			return s.checkMarker(ctx, id, place)
		}
		if !s.options.TakeOver {
			if err := s.checkUnclaimed(ctx, tx, place); err != nil {
				return err
			}
		}

		id = rand.Text()
		_, err = tx.ExecContext(ctx, `INSERT INTO settings VALUES ($1, $2)
			ON CONFLICT (name) DO UPDATE SET value = excluded.value`, idSetting, id)
		if err != nil {
			return err
		}
		return s.files.writeOwner(ctx, ownerMarker(id, place))
	})
}

// ownerMarker names the index's place besides its id, since a copy of the index has the same id.
func ownerMarker(id, place string) []byte {
	return fmt.Appendf(nil, "karapace-hub index %s\n%s\n", id, place)
}

// checkUnclaimed lets an index that never marked a blob store mark this one.
func (s *Store) checkUnclaimed(ctx context.Context, tx *sql.Tx, place string) error {
	marker, err := s.files.readOwner(ctx)
	if err == nil && bytes.HasSuffix(marker, []byte("\n"+place+"\n")) {
		// This index wrote the marker, and was killed before it had stored its id.
		return nil
	}
	if err == nil {
		return s.foreignBlobStore()
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot tell who owns %s: %w", s.files, err)
	}

	// Release 0.1.0 wrote no marker. Its blob store is known by having blobs, and its index by naming some.
	indexHasBlobs, err := exists(ctx, tx, `blobs`)
	if err != nil {
		return err
	}
	hasEntries, err := exists(ctx, tx, `entries`)
	if err != nil {
		return err
	}
	storeHasBlobs, err := s.files.hasBlobs(ctx)
	if err != nil {
		return fmt.Errorf("cannot list %s: %w", s.files, err)
	}

	switch {
	case storeHasBlobs && !indexHasBlobs && !hasEntries:
		return s.foreignBlobStore()
	case indexHasBlobs && !storeHasBlobs:
		return s.lostBlobStore()
	}
	return nil
}

func (s *Store) checkMarker(ctx context.Context, id, place string) error {
	marker, err := s.files.readOwner(ctx)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s.lostBlobStore()
	case err != nil:
		return fmt.Errorf("cannot tell who owns %s: %w", s.files, err)
	case !bytes.Equal(marker, ownerMarker(id, place)):
		return s.foreignBlobStore()
	}
	return nil
}

// checkOwner comes before any deleting, since another index may have taken over while this one was open.
func (s *Store) checkOwner(ctx context.Context) error {
	if !s.sharesBlobs() {
		return nil
	}

	id, err := first[string](ctx, s.index, `SELECT value FROM settings WHERE name = $1`, idSetting)
	if err != nil {
		return err
	}

	place, err := s.index.place(ctx)
	if err != nil {
		return err
	}
	return s.checkMarker(ctx, id, place)
}

func (s *Store) foreignBlobStore() error {
	return store.Errorf(store.ErrInvalid,
		"%s belongs to another index, or to the one that this index was copied from, and two would delete "+
			"each other's blobs; %s", s.files, takeOverAdvice)
}

func (s *Store) lostBlobStore() error {
	return store.Errorf(store.ErrInvalid,
		"%s is not the blob store that this index had; check the [storage] settings and the mounts, "+
			"or run this command once with --take-over-blobs to go on with it", s.files)
}

// place tells this database from a copy of it.
func (x *index) place(ctx context.Context) (string, error) {
	if !x.postgres {
		var info unix.Statx_t
		err := unix.Statx(unix.AT_FDCWD, filepath.Join(x.dir, indexFile), 0, unix.STATX_INO|unix.STATX_BTIME, &info)
		return fmt.Sprintf("sqlite file %d created %d", info.Ino, info.Btime.Sec), os.NewSyscallError("statx", err)
	}

	table, err := first[string](ctx, x, `SELECT oid::text || '/' || 'blobs'::regclass::oid::text
		FROM pg_database WHERE datname = current_database()`)
	if err != nil {
		return "", err
	}

	// A hosted database may keep the cluster's identifier to itself.
	readable, err := first[bool](ctx, x, `SELECT has_function_privilege('pg_control_system()', 'execute')`)
	if err != nil || !readable {
		return "postgresql table " + table, err
	}

	cluster, err := first[string](ctx, x, `SELECT system_identifier::text FROM pg_control_system()`)
	return "postgresql table " + table + " in " + cluster, err
}
