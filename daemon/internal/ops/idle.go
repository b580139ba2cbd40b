package ops

import (
	"context"
	"runtime/debug"
	"sync"
	"time"
)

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

// shrinkDelay is how long after the latest call or job its memory goes back to the system.
const shrinkDelay = 2 * time.Second

func shrink() {
	// Twice, because pools keep their content for one collection.
	debug.FreeOSMemory()
	debug.FreeOSMemory()
}
