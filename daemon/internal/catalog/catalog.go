// Package catalog owns the names of a store. Nothing else moves, renames or removes one.
package catalog

import (
	"sync"

	"karapace.org/karapace/daemon/internal/catalog/internal/packed"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/launchers"
	"karapace.org/karapace/store"
)

// Catalog is the names of one store. It is safe for concurrent use.
type Catalog struct {
	// Launchers follow their name through a rename, and go with it.
	Launchers *launchers.Set

	store *store.Store
	jobs  *jobs.Runner
	// names is held while a record is read or a name changes. The catalog calls the store, and never the reverse.
	names  sync.Mutex
	packed *packed.Archive
}

// Open returns a store's catalog. A process has one for each store.
func Open(st *store.Store, runner *jobs.Runner) *Catalog {
	return &Catalog{Launchers: launchers.In(st.Root()), store: st, jobs: runner, packed: packed.Of(st)}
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
