package storage

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store"
)

// GC deletes what its index does not need. A second index on the same blobs, such
// as a restored backup, would therefore delete what the first one needs. So a blob
// store that can be shared holds a marker that names its index.
const (
	ownerFile    = "owner"
	maxOwnerSize = 1 << 10
	// ownerLock is held to change the marker or the settings below.
	ownerLock = "owner"

	// idSetting is the index's random id. It is set once the index has marked a blob store.
	idSetting         = "index id"
	generationSetting = "index generation"
)

const takeOverAdvice = "give this hub a blob store of its own, or, if the other index is gone for good, " +
	"run this command once with --take-over-blobs"

// identity tells an index from others, and from copies of itself.
type identity struct {
	id string
	// place differs in a copy that was made file by file, or from a dump.
	place string
	// generation grows while a hub serves. A snapshot of a disk or of a database
	// server has the same id and place, but falls behind in this.
	generation int64
}

const markerFormat = "karapace-hub index %q\nat %q\ngeneration %d\n"

func (i identity) marker() []byte { return fmt.Appendf(nil, markerFormat, i.id, i.place, i.generation) }

// parseMarker gives the zero identity, which is no index's, for a damaged marker.
func parseMarker(marker []byte) (i identity) {
	if _, err := fmt.Sscanf(string(marker), markerFormat, &i.id, &i.place, &i.generation); err != nil {
		return identity{}
	}
	return i
}

// owns allows for an index that is ahead of the marker, since the marker is written second.
func (i identity) owns(marked identity) bool {
	return i.id == marked.id && i.place == marked.place && i.generation >= marked.generation
}

// sharesBlobs reports whether a copy of the index could reach the same blobs.
// An index beside its own folder of blobs is copied and moved together with it.
func (s *Store) sharesBlobs() bool {
	if s.options.S3 != nil || s.index.postgres {
		return true
	}

	var info unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, filepath.Join(s.options.Dir, contentDir),
		unix.AT_SYMLINK_NOFOLLOW, unix.STATX_TYPE, &info)

	if err != nil {
		// In doubt the marker is checked. A kernel without statx could not tell this index from a copy anyway.
		return !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOSYS) && !errors.Is(err, unix.EPERM)
	}

	isLink := info.Mode&unix.S_IFMT == unix.S_IFLNK
	isMount := info.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
	return isLink || isMount
}

// claimBlobStore marks a blob store that is free, and refuses one that is another index's.
func (s *Store) claimBlobStore(ctx context.Context) error {
	if !s.sharesBlobs() {
		return nil
	}

	return s.index.transact(ctx, ownerLock, func(tx *sql.Tx) error {
		own, err := s.index.identity(ctx, tx)
		if err != nil {
			return err
		}

		if !s.options.TakeOver {
			if own.id != "" {
				return s.checkMarker(ctx, tx)
			}
			if err := s.checkUnclaimed(ctx, tx, own.place); err != nil {
				return err
			}
		}

		own.id = rand.Text()
		if err := putSetting(ctx, tx, idSetting, own.id); err != nil {
			return err
		}
		return s.files.writeOwner(ctx, own.marker())
	})
}

// RenewOwnership starts a new generation, which shuts out the snapshots of the index
// that were taken until now. A serving hub calls it regularly.
func (s *Store) RenewOwnership(ctx context.Context) error {
	if !s.sharesBlobs() {
		return nil
	}

	// Two transactions, so that no crash leaves the marker ahead of the index.
	err := s.asOwner(ctx, func(tx *sql.Tx, own identity) error {
		return putSetting(ctx, tx, generationSetting, strconv.FormatInt(own.generation+1, 10))
	})
	if err != nil {
		return err
	}
	return s.asOwner(ctx, func(_ *sql.Tx, own identity) error { return s.files.writeOwner(ctx, own.marker()) })
}

// asOwner runs step with the owner's lock, if the blob store is this index's.
func (s *Store) asOwner(ctx context.Context, step func(*sql.Tx, identity) error) error {
	return s.index.transact(ctx, ownerLock, func(tx *sql.Tx) error {
		if err := s.checkMarker(ctx, tx); err != nil {
			return err
		}

		own, err := s.index.identity(ctx, tx)
		if err != nil {
			return err
		}
		return step(tx, own)
	})
}

func putSetting(ctx context.Context, tx *sql.Tx, name, value string) error {
	_, err := tx.ExecContext(ctx, `INSERT INTO settings VALUES ($1, $2)
		ON CONFLICT (name) DO UPDATE SET value = excluded.value`, name, value)
	return err
}

// checkUnclaimed lets an index that never marked a blob store mark this one.
func (s *Store) checkUnclaimed(ctx context.Context, tx *sql.Tx, place string) error {
	marker, err := s.files.readOwner(ctx)
	if marked := parseMarker(marker); marked.place == place && marked.generation == 0 {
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

// checkMarker reads the marker before the index, since another hub may renew both meanwhile.
func (s *Store) checkMarker(ctx context.Context, q querier) error {
	marker, err := s.files.readOwner(ctx)
	if errors.Is(err, fs.ErrNotExist) {
		return s.lostBlobStore()
	}
	if err != nil {
		return fmt.Errorf("cannot tell who owns %s: %w", s.files, err)
	}

	own, err := s.index.identity(ctx, q)
	if err != nil {
		return err
	}
	if !own.owns(parseMarker(marker)) {
		return s.foreignBlobStore()
	}
	return nil
}

// checkOwner comes before any deleting, since another index may have taken over while this one was open.
func (s *Store) checkOwner(ctx context.Context) error {
	if !s.sharesBlobs() {
		return nil
	}
	return s.checkMarker(ctx, s.index)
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

// identity has an empty id for an index that has not marked a blob store.
func (x *index) identity(ctx context.Context, q querier) (own identity, err error) {
	own.id, err = first[string](ctx, q, `SELECT value FROM settings WHERE name = $1`, idSetting)
	if err != nil {
		return own, err
	}

	own.generation, err = first[int64](ctx, q, `SELECT value FROM settings WHERE name = $1`, generationSetting)
	if err != nil {
		return own, err
	}

	own.place, err = x.place(ctx, q)
	return own, err
}

// place tells this database from a copy of it.
func (x *index) place(ctx context.Context, q querier) (string, error) {
	if !x.postgres {
		var info unix.Statx_t
		err := unix.Statx(unix.AT_FDCWD, filepath.Join(x.dir, indexFile), 0, unix.STATX_INO|unix.STATX_BTIME, &info)
		return fmt.Sprintf("sqlite file %d created %d", info.Ino, info.Btime.Sec), os.NewSyscallError("statx", err)
	}

	table, err := first[string](ctx, q, `SELECT oid::text || '/' || 'blobs'::regclass::oid::text
		FROM pg_database WHERE datname = current_database()`)
	if err != nil {
		return "", err
	}

	// A hosted database may keep the cluster's identifier to itself.
	readable, err := first[bool](ctx, q, `SELECT has_function_privilege('pg_control_system()', 'execute')`)
	if err != nil || !readable {
		return "postgresql table " + table, err
	}

	cluster, err := first[string](ctx, q, `SELECT system_identifier::text FROM pg_control_system()`)
	return "postgresql table " + table + " in " + cluster, err
}
