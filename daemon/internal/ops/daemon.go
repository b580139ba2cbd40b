// Package ops holds the daemon's operations and jobs as plain Go, with no bus in sight.
//
// An operation checks its arguments and fails at once if they are wrong; only
// then does it start a job. Jobs run side by side, each with a store session
// that pins what it uses, and outlive whoever started them.
package ops

import (
	"context"
	"runtime/debug"
	"sync"
	"time"

	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/store"
)

// Daemon owns one open store.
type Daemon struct {
	store   *store.Store
	remotes *remotes.Config
	// system is true when the store is shared by the machine's users, whose files and hosts are not the daemon's.
	system bool

	// ctx ends when the daemon stops, and every job with it.
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	jobs      []*Job
	observers []Observer
	holds     int
	lastBusy  time.Time
	quietened chan struct{}
	shrinking *time.Timer
}

// New returns a daemon for an open store. configDir holds the remotes' configuration.
func New(st *store.Store, configDir string, system bool) *Daemon {
	d := &Daemon{store: st, remotes: remotes.NewConfig(configDir, system), system: system, lastBusy: time.Now(), quietened: make(chan struct{}, 1)}
	d.shrinking = time.AfterFunc(shrinkDelay, shrink)
	d.ctx, d.stop = context.WithCancel(context.Background())
	st.OnChange(func() { d.tell(Observer.EnvironmentsChanged) })
	return d
}

// StoreRoot returns the store's path.
func (d *Daemon) StoreRoot() string { return d.store.Root() }

// System reports whether this is the machine's shared daemon.
func (d *Daemon) System() bool { return d.system }

// Caller is who asked for an operation.
type Caller struct {
	UID uint32
	// Gone returns a channel that closes when the caller disconnects.
	Gone func() <-chan struct{}
}

// Observer hears what happens. For each job the calls come in order, the last
// being JobFinished. They must not block.
type Observer interface {
	JobNew(*Job)
	JobProgress(*Job)
	JobFinished(*Job)
	// JobForgotten comes when a finished job is no longer kept.
	JobForgotten(*Job)
	EnvironmentsChanged()
}

// Deaf is an Observer that ignores everything, for others to embed.
type Deaf struct{}

// JobNew implements Observer.
func (Deaf) JobNew(*Job) {}

// JobProgress implements Observer.
func (Deaf) JobProgress(*Job) {}

// JobFinished implements Observer.
func (Deaf) JobFinished(*Job) {}

// JobForgotten implements Observer.
func (Deaf) JobForgotten(*Job) {}

// EnvironmentsChanged implements Observer.
func (Deaf) EnvironmentsChanged() {}

// Observe adds an observer.
func (d *Daemon) Observe(observer Observer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.observers = append(d.observers, observer)
}

func (d *Daemon) tell(event func(Observer)) {
	d.mu.Lock()
	observers := d.observers
	d.mu.Unlock()
	for _, observer := range observers {
		event(observer)
	}
}

// Hold keeps the daemon from counting as idle until release is called.
func (d *Daemon) Hold() (release func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.holds++
	return sync.OnceFunc(func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.holds, d.lastBusy = d.holds-1, time.Now()
		d.shrinking.Reset(shrinkDelay)
		select {
		case d.quietened <- struct{}{}:
		default:
		}
	})
}

// Held reports whether a call, a job or a client keeps the daemon busy now.
func (d *Daemon) Held() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.holds > 0
}

// WaitIdle returns nil once nothing has held the daemon for the given time.
// Only one goroutine may wait at a time.
func (d *Daemon) WaitIdle(ctx context.Context, idle time.Duration) error {
	for {
		d.mu.Lock()
		held, left := d.holds > 0, idle-time.Since(d.lastBusy)
		d.mu.Unlock()
		var expiry <-chan time.Time
		if !held && left <= 0 {
			return nil
		} else if !held {
			expiry = time.After(left)
		}
		select {
		case <-expiry:
		case <-d.quietened:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Stop cancels all jobs and waits until each has reported its end. No job starts after it.
func (d *Daemon) Stop() {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	d.running.Wait()
}

// shrinkDelay is how long after the latest call or job its memory goes back to the system.
const shrinkDelay = 2 * time.Second

func shrink() {
	// Twice, because pools keep their content for one collection.
	debug.FreeOSMemory()
	debug.FreeOSMemory()
}
