// Package packed keeps the versions that only history needs, as reverse deltas
// in the folder packed/ beside the store.
//
// A packed version has left the format v2 store. Its record is in packed/versions,
// and each object that only it needed is in packed/deltas, coded against an
// object of its successor. That one may be packed in its turn, so an object is
// rebuilt along a chain, which ends at a plain object of the store: its root.
//
// It keeps these invariants:
//
//   - No current version depends on anything here, so damage costs only history.
//   - A delta is rebuilt and checked before it is kept, and a record is written
//     after its deltas. Only then may GC take the plain copy.
//   - An object has no delta at the moment when it becomes a base, so no chain is a loop.
//   - GC keeps every root; see Claims.
package packed

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sync/semaphore"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

const (
	versionsDir = "versions"
	deltasDir   = "deltas"
)

// Archive is the packed versions of one store.
type Archive struct {
	store *store.Store
	lock  *semaphore.Weighted
}

// Of returns a store's archive. A process has one for each store, which its jobs share.
func Of(st *store.Store) *Archive { return &Archive{st, semaphore.NewWeighted(1)} }

func (a Archive) path(parts ...string) string {
	return filepath.Join(a.store.Root(), "packed", filepath.Join(parts...))
}

func (a Archive) recordPath(id store.EnvID) string { return a.path(versionsDir, id.String()) }

func (a Archive) deltaPath(object store.Digest) string { return a.path(deltasDir, object.String()) }

// PlainSize returns the size of an object of the store, or 0. It pins nothing.
func (a Archive) PlainSize(object store.Digest) int64 {
	size, _ := a.store.ObjectSize(object)
	return size
}

// staging is the store's, which every start empties.
func (a Archive) staging() string { return filepath.Join(a.store.Root(), "store", "staging") }

// Locked is the right to change the archive.
type Locked struct{ Archive }

// Lock waits for other jobs that change the archive. Reading needs no lock.
func (a Archive) Lock(ctx context.Context) (*Locked, error) {
	return &Locked{a}, a.lock.Acquire(ctx, 1)
}

// Unlock lets the next job in.
func (l *Locked) Unlock() { l.lock.Release(1) }

// Size returns the bytes of all records and deltas.
func (a Archive) Size() (total int64) {
	for _, dir := range []string{versionsDir, deltasDir} {
		keys, _ := a.keysIn(dir) // What cannot be read counts as empty.
		for _, key := range keys {
			total += fileSize(a.path(dir, key.String()))
		}
	}
	return total
}

func (a Archive) keysIn(dir string) ([]store.Digest, error) {
	entries, err := os.ReadDir(a.path(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}

	var keys []store.Digest
	for _, entry := range entries {
		if key, err := store.ParseDigest(entry.Name()); err == nil {
			keys = append(keys, key)
		}
	}
	return keys, err
}

func fileSize(path string) int64 {
	info, err := os.Lstat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}

// removeDurably is for a removal that later steps rely on. A missing file is no error.
func removeDurably(path string) error {
	err := os.Remove(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}
