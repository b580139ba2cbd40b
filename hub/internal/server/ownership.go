package server

import (
	"context"
	"time"

	"karapace.org/karapace/store/panics"
)

// renewalInterval is how long a snapshot of the index can pass for the index itself.
const renewalInterval = 5 * time.Minute

// renewOwnership waits before its first renewal. Of a hub and a fresh snapshot
// of it, the one that started later is therefore the one that is shut out.
func (h *Hub) renewOwnership(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(renewalInterval):
		}

		err := panics.Catch(func() error { return h.Store.RenewOwnership(ctx) })
		if err != nil && ctx.Err() == nil {
			h.Log.Error("cannot renew the marker in the blob store", "error", err)
		}
	}
}
