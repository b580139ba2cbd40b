package jobs

import (
	"context"
	"runtime/debug"
	"sync"
	"time"
)

// Hold keeps the daemon from counting as idle until release is called.
func (r *Runner) Hold() (release func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.holds++
	return sync.OnceFunc(func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.holds, r.lastBusy = r.holds-1, time.Now()
		r.shrinking.Reset(shrinkDelay)
		select {
		case r.quietened <- struct{}{}:
		default:
		}
	})
}

// Held reports whether a call, a job or a client keeps the daemon busy now.
func (r *Runner) Held() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.holds > 0
}

// WaitIdle returns nil once nothing has held the daemon for the given time.
// Only one goroutine may wait at a time.
func (r *Runner) WaitIdle(ctx context.Context, idle time.Duration) error {
	for {
		r.mu.Lock()
		held, left := r.holds > 0, idle-time.Since(r.lastBusy)
		r.mu.Unlock()
		var expiry <-chan time.Time
		if !held && left <= 0 {
			return nil
		} else if !held {
			expiry = time.After(left)
		}
		select {
		case <-expiry:
		case <-r.quietened:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// shrinkDelay is how long after the latest call or job its memory goes back to the system.
const shrinkDelay = 2 * time.Second

func shrink() {
	// Twice, because pools keep their content for one collection.
	debug.FreeOSMemory()
	debug.FreeOSMemory()
}
