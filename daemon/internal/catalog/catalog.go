// Package catalog owns the names of a store: each one's versions, the tag that it follows, its signer,
// its volumes, its launchers and its project. Nothing else moves, renames or removes a name, and
// a crash leaves each of those steps done or not done.
//
// It keeps four rules:
//
//  1. What a user did not commit never leaves the machine (sending.go).
//  2. Work follows its name. Two names whose content becomes the same stay apart (apart.go).
//  3. What a user made is kept until they remove it. What Karapace saved by itself expires (shelf.go).
//  4. Looking up never writes (lookup.go), and a record that cannot be read makes a guard refuse (disk.go).
//
// A version is current while the name points at it, and earlier after that. An earlier version is kept as NAME-ID
// for the sake of work in it, or else it is dropped, then packed into deltas, and in the end gone.
//
// The store says which environment has a name. A record is checked against that whenever it is read (reconcile.go).
package catalog

import (
	"log/slog"
	"sync"

	"karapace.org/karapace/daemon/internal/catalog/internal/packed"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/launchers"
	"karapace.org/karapace/daemon/internal/volumes"
	"karapace.org/karapace/store"
)

// Catalog is the names of one store. It is safe for concurrent use.
type Catalog struct {
	// Launchers follow their name through a rename, and go with it.
	Launchers *launchers.Set

	store *store.Store
	jobs  *jobs.Runner
	// names is held while a record is read or a name changes. The catalog calls the store, and never the reverse.
	names   sync.Mutex
	packed  *packed.Archive
	volumes volumes.Set
}

// Open returns a store's catalog. A process has one for each store.
func Open(st *store.Store, runner *jobs.Runner) *Catalog {
	c := &Catalog{
		Launchers: launchers.In(st.Root()), store: st, jobs: runner, packed: packed.Of(st), volumes: volumes.In(st.Root()),
	}
	if err := c.resume(); err != nil {
		slog.Warn("could not complete a rename or a removal", "error", err)
	}
	return c
}

// begin takes the lock on names, and lists the store.
func (c *Catalog) begin() (unlock func(), listing store.Listing, err error) {
	c.names.Lock()
	if listing, err = c.store.List(); err != nil {
		c.names.Unlock()
		return nil, listing, err
	}
	return c.names.Unlock, listing, nil
}
