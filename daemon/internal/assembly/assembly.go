// Package assembly puts the daemon's parts together, and gives each only what it uses. It has no behaviour of its own.
package assembly

import (
	"karapace.org/karapace/daemon/internal/archive"
	"karapace.org/karapace/daemon/internal/builder"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/exchange"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/names"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/update"
	"karapace.org/karapace/daemon/internal/upkeep"
	"karapace.org/karapace/daemon/internal/work"
	"karapace.org/karapace/store"
)

// Daemon is all the parts, wired to one open store.
type Daemon struct {
	// System is true when the store is shared by the machine's users.
	System bool
	Jobs   *jobs.Runner
	Config *remotes.Config

	Names     *names.Office
	Transfers *exchange.Transfers
	Remotes   *exchange.Remotes
	Bundles   *exchange.Bundles
	Archiver  *archive.Archiver
	Workspace *work.Workspace
	Sessions  *work.Sessions
	Volumes   *work.Volumes
	Updater   *update.Updater
	Builder   *builder.Builder
	Contents  *contents.Lister
	Collector *upkeep.Collector
	Verifier  *upkeep.Verifier
}

// New wires the parts. configDir holds the user's settings.
func New(st *store.Store, configDir string, system bool) *Daemon {
	runner, config := jobs.NewRunner(st), remotes.NewConfig(configDir, system)
	cat := catalog.Open(st, runner)
	dialer := &reach.Dialer{Store: st, Config: config, System: system}
	lister := &contents.Lister{Store: st, Catalog: cat}
	volumes := &work.Volumes{Jobs: runner, Store: st, Catalog: cat, System: system}
	sessions := &work.Sessions{Jobs: runner, Store: st, Catalog: cat, Volumes: volumes, System: system}
	updater := &update.Updater{
		Jobs: runner, Store: st, Catalog: cat, Dialer: dialer, Contents: lister, System: system, Sessions: sessions,
	}
	sessions.Updates = updater

	return &Daemon{
		System: system, Jobs: runner, Config: config, Contents: lister, Sessions: sessions, Volumes: volumes,

		Names:     &names.Office{Jobs: runner, Store: st, Catalog: cat, Config: config, Contents: lister, Sessions: sessions},
		Transfers: &exchange.Transfers{Jobs: runner, Catalog: cat, Config: config, Dialer: dialer},
		Remotes:   &exchange.Remotes{Jobs: runner, Catalog: cat, Config: config, Dialer: dialer},
		Bundles:   &exchange.Bundles{Jobs: runner, Config: config, Dialer: dialer},
		Archiver:  &archive.Archiver{Jobs: runner, Store: st, Catalog: cat, Dialer: dialer, System: system},
		Workspace: &work.Workspace{Store: st, Catalog: cat, Volumes: volumes, Updates: updater},
		Updater:   updater,
		Builder:   &builder.Builder{Jobs: runner, Store: st, Catalog: cat, Config: config, Dialer: dialer, System: system},
		Collector: &upkeep.Collector{Jobs: runner, Store: st, Catalog: cat, Contents: lister, ConfigDir: configDir},
		Verifier:  &upkeep.Verifier{Jobs: runner, Store: st, Catalog: cat, Config: config, Dialer: dialer},
	}
}
