// Package jobs starts, cancels and reports the daemon's long operations, and knows when the daemon is idle.
//
// An operation checks its arguments and fails at once if they are wrong; only then does it start a job.
// Jobs run side by side, each with a store session that pins what it uses, and outlive whoever started them.
package jobs

import (
	"context"
	"sync"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

// Runner runs the jobs on one open store.
type Runner struct {
	store *store.Store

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

// NewRunner returns a runner that knows the finished jobs of the daemon before.
func NewRunner(st *store.Store) *Runner {
	r := &Runner{
		store:     st,
		lastBusy:  time.Now(),
		quietened: make(chan struct{}, 1),
		shrinking: time.AfterFunc(shrinkDelay, func() { panics.Go(shrink) }),
	}
	r.ctx, r.stop = context.WithCancel(context.Background())

	st.OnChange(func() { r.tell(Observer.EnvironmentsChanged) })
	r.recallJobs()
	return r
}

// StoreRoot returns the store's path.
func (r *Runner) StoreRoot() string { return r.store.Root() }

// Context ends when the daemon stops.
func (r *Runner) Context() context.Context { return r.ctx }

// Enlist makes Stop wait for work that is no job, until done is called. It fails once the daemon is stopping,
// since nothing may write to a store whose lock has been given up.
func (r *Runner) Enlist() (done func(), ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() != nil {
		return nil, false
	}
	r.running.Add(1)
	return r.running.Done, true
}

// Caller is who asked for an operation.
type Caller struct {
	UID uint32
	// Gone returns a channel that closes when the caller disconnects.
	Gone func() <-chan struct{}
}

// Stop cancels all jobs and waits until each has reported its end. No job starts after it.
func (r *Runner) Stop() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	r.running.Wait()
	r.rememberJobs()
}
