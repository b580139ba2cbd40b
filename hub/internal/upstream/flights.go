package upstream

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store/panics"
)

// Flights makes many callers of one fetch share it. A fetch outlives its
// callers, so that a client's retry finds it further on.
type Flights struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running panics.Group
	mu      sync.Mutex
	active  map[string]*flight
}

type flight struct {
	done    chan struct{}
	err     error
	preview atomic.Pointer[storage.Preview]
}

// NewFlights returns an empty set. The caller defers Close.
func NewFlights() *Flights {
	ctx, cancel := context.WithCancel(context.Background())
	return &Flights{ctx: ctx, cancel: cancel, active: map[string]*flight{}}
}

// Close stops the fetches and waits for them.
func (f *Flights) Close() {
	f.cancel()
	_ = f.running.Wait() // Each flight keeps its own error.
}

// Do starts fetch unless one with this key is running, and waits for that one.
// fetch should first look whether an earlier one has done its work.
func (f *Flights) Do(ctx context.Context, key string, fetch func(context.Context) error) error {
	f.mu.Lock()
	one := f.active[key]
	if one == nil {
		one = &flight{done: make(chan struct{})}
		f.active[key] = one
		f.running.Go(func() error {
			one.err = panics.Catch(func() error { return fetch(f.ctx) })
			f.mu.Lock()
			delete(f.active, key)
			f.mu.Unlock()
			close(one.done)
			return nil
		})
	}
	f.mu.Unlock()
	select {
	case <-one.done:
		return one.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Show lets Relay serve what the running fetch with a key is writing.
func (f *Flights) Show(key string, preview *storage.Preview) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.active[key].preview.Store(preview)
}

func (f *Flights) shown(key string) *storage.Preview {
	f.mu.Lock()
	defer f.mu.Unlock()
	if one := f.active[key]; one != nil {
		return one.preview.Load()
	}
	return nil
}

// Relay runs wait, which calls Do with the key. If that takes a while, Relay
// answers the request with the blob as it arrives, so that the client sees progress.
func (f *Flights) Relay(w http.ResponseWriter, r *front.Request, key string, wait func(context.Context) error) (answered bool, err error) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	done := make(chan error, 1)
	panics.Go(func() { done <- panics.Catch(func() error { return wait(ctx) }) })
	for {
		select {
		case err := <-done:
			return false, err
		case <-time.After(250 * time.Millisecond):
		}
		preview := f.shown(key)
		if preview == nil {
			continue
		}
		if content, err := preview.Open(ctx); err == nil {
			defer content.Close()
			front.ServeContent(w, r, preview.Digest, "application/octet-stream", time.Time{}, content)
			return true, nil
		}
	}
}
