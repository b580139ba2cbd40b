// Package ops holds the daemon's operations and jobs as plain Go, with no bus in sight.
//
// An operation checks its arguments and fails at once if they are wrong; only
// then does it start a job. Jobs run side by side, each with a store session
// that pins what it uses, and outlive whoever started them.
package ops

import (
	"context"
	"sync"
	"time"

	"karapace.org/karapace/daemon/internal/launchers"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

// Daemon owns one open store.
type Daemon struct {
	store     *store.Store
	remotes   *remotes.Config
	configDir string
	launchers *launchers.Set
	// system is true when the store is shared by the machine's users, whose files and hosts are not the daemon's.
	system bool

	// ctx ends when the daemon stops, and every job with it.
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	jobs      []*Job
	observers []Observer
	// hasNewJobs says that jobs has more than the last daemon left.
	hasNewJobs bool
	holds      int
	lastBusy   time.Time
	quietened  chan struct{}
	shrinking  *time.Timer
}

// New returns a daemon for an open store. configDir holds the remotes' configuration.
func New(st *store.Store, configDir string, system bool) *Daemon {
	d := &Daemon{
		store:     st,
		remotes:   remotes.NewConfig(configDir, system),
		configDir: configDir,
		launchers: launchers.In(st.Root()),
		system:    system,
		lastBusy:  time.Now(),
		quietened: make(chan struct{}, 1),
		shrinking: time.AfterFunc(shrinkDelay, func() { panics.Go(shrink) }),
	}
	d.ctx, d.stop = context.WithCancel(context.Background())

	st.OnChange(func() { d.tell(Observer.EnvironmentsChanged) })
	d.recallJobs()
	return d
}

// StoreRoot returns the store's path.
func (d *Daemon) StoreRoot() string { return d.store.Root() }

// ConfigDir returns the folder of the daemon's settings.
func (d *Daemon) ConfigDir() string { return d.configDir }

// System reports whether this is the machine's shared daemon.
func (d *Daemon) System() bool { return d.system }

// Caller is who asked for an operation.
type Caller struct {
	UID uint32
	// Gone returns a channel that closes when the caller disconnects.
	Gone func() <-chan struct{}
}

// Stop cancels all jobs and waits until each has reported its end. No job starts after it.
func (d *Daemon) Stop() {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	d.running.Wait()
	d.rememberJobs()
}
