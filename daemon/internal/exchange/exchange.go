// Package exchange is the daemon's dealings with remotes: push and pull with their guards, signing, tags and bundles.
//
// Package transfer moves the bytes. This one decides whether they may move, and enters the result in the catalog.
package exchange

import (
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/remotes"
)

// Transfers pushes and pulls environments.
type Transfers struct {
	Jobs    *jobs.Runner
	Catalog *catalog.Catalog
	Config  *remotes.Config
	Dialer  *reach.Dialer
}
