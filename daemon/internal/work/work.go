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
	Updates Updates
	Volumes *Volumes
}

// Sessions hands out leases on environments, and sees to the end of what runs under them.
type Sessions struct {
	Jobs    *jobs.Runner
	Store   *store.Store
	Catalog *catalog.Catalog
	Volumes *Volumes
	// System is true when the store is shared by the machine's users. Nothing runs from that.
	System bool
	// Updates are those that wait for a session to end.
	Updates Updates
}

// Updates is the part of the updater that sessions know.
type Updates interface {
	// Due reports whether an update has to come before a new session, and Await sees it through.
	Due(id store.EnvID) bool
	Await(t *jobs.Task, id store.EnvID) (notes []string, err error)
	SessionEnded(id store.EnvID)
}
