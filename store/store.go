package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/gofrs/flock"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/keylock"
	"karapace.org/karapace/store/internal/pins"
)

// The folders of a store, relative to its root.
const (
	objectsDir  = "store/objects"
	layersDir   = "store/layers"
	metadataDir = "store/metadata"
	stagingDir  = "store/staging"
	walDir      = "store/wal"
	envDir      = "env"
	imagesDir   = "images"
	partialDir  = "partial"
	damagedDir  = "damaged"
)

const (
	privateFile = 0o600
	privateDir  = 0o700
)

// Store is an open store. It holds the lock, and is safe for concurrent use.
type Store struct {
	root string
	lock *flock.Flock

	// records orders changes to metadata and names. Take it before pins' own lock.
	records  sync.Mutex
	onChange func()
	listed   metadataCache

	snapshots atomic.Pointer[snapshotIndex]

	pins      pins.Table[Digest]
	exclusive keylock.Locks[Digest]

	otherOwners UpperReader

	// maySplit is set once the store has been seen to be compact. It stays, for readers that outlast an undo.
	maySplit atomic.Bool
}

// Open creates the store if need be, takes its lock and recovers from the
// write-ahead log. It waits for the lock until ctx ends, and then fails with
// ErrLocked, saying who holds it.
func Open(ctx context.Context, root string) (*Store, error) {
	root, err := filepath.Abs(root)
	if err != nil {
		return nil, err
	}
	s := &Store{root: root, listed: metadataCache{}}
	if err := s.checkFolders(); err != nil {
		return nil, err
	}
	if err := durable.MkdirAll(s.path("store"), privateDir); err != nil {
		return nil, fmt.Errorf("create the store: %w", err)
	}

	s.lock, err = acquire(ctx, s.path("store/.lock"))
	if err != nil {
		return nil, err
	}
	if err := s.prepare(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close releases the lock.
func (s *Store) Close() error { return s.lock.Close() }

// Root returns the store's absolute path.
func (s *Store) Root() string { return s.root }

// OnChange sets a function to call after any environment is added, changed or
// removed. It must not block or call the store.
func (s *Store) OnChange(notify func()) {
	s.records.Lock()
	defer s.records.Unlock()
	s.onChange = notify
}

func (s *Store) changed() {
	if s.onChange != nil {
		s.onChange()
	}
}

// FreeBytes returns the room that is left on the store's file system.
func (s *Store) FreeBytes() (int64, error) { return durable.FreeBytes(s.root) }

func (s *Store) path(relative string) string { return s.root + "/" + relative }

func (s *Store) objectPath(d Digest) string { return s.path(objectsDir + "/" + d.String()) }

func (s *Store) layerPath(key LayerKey) string { return s.path(layersDir + "/" + key.String()) }

func (s *Store) metadataPath(id EnvID) string { return s.path(metadataDir + "/" + id.String()) }

func (s *Store) envPath(id EnvID) string { return s.path(envDir + "/" + id.String()) }

// writeFile replaces a file of the store atomically.
func (s *Store) writeFile(path string, data []byte) error {
	if err := s.checkFormat(); err != nil {
		return err
	}
	return durable.WriteFile(s.path(stagingDir), path, data, privateFile)
}
