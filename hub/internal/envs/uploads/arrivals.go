package uploads

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"karapace.org/karapace/hub/internal/front"
)

const (
	// drainTime lets a broken upload work through what is left in its socket.
	drainTime = 2 * time.Second
	// storeTime bounds the wait for one that is saving its piece.
	storeTime = 20 * time.Second
	// deadAfter is the silence after which a retry means that the old connection is gone.
	deadAfter = 5 * time.Second
)

// arrivals is the uploads that this process is receiving. A client can come back
// before its broken attempt is saved, and must not be told to start again.
type arrivals struct {
	mu     sync.Mutex
	active map[*arrival]upload
}

type arrival struct {
	all     *arrivals
	request *front.Request
	storing atomic.Bool
}

func (a *arrivals) begin(u upload, r *front.Request) *arrival {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.active == nil {
		a.active = map[*arrival]upload{}
	}
	one := &arrival{all: a, request: r}
	a.active[one] = u
	return one
}

func (a *arrival) end() {
	a.all.mu.Lock()
	defer a.all.mu.Unlock()
	delete(a.all.active, a)
}

// await gives other attempts at an upload a short while to end.
func (a *arrivals) await(ctx context.Context, u upload) {
	for start := time.Now(); ctx.Err() == nil && time.Since(start) < a.worthWaiting(u); {
		time.Sleep(2 * time.Millisecond)
	}
}

func (a *arrivals) worthWaiting(u upload) (limit time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for one, of := range a.active {
		if of != u {
			continue
		}
		if one.storing.Load() {
			return storeTime
		}
		one.request.InterruptIfIdle(deadAfter)
		limit = drainTime
	}
	return limit
}
