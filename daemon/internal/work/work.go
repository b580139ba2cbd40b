// Package work is what a user does inside an environment: running in it, and committing and restoring its changes.
package work

import (
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
)

// Workspace commits, restores and compares the changes inside environments.
type Workspace struct {
	Store   *store.Store
	Catalog *catalog.Catalog
}

// Sessions hands out leases on environments, and sees to the end of what runs under them.
type Sessions struct {
	Jobs    *jobs.Runner
	Store   *store.Store
	Catalog *catalog.Catalog
	// System is true when the store is shared by the machine's users. Nothing runs from that.
	System bool
}
