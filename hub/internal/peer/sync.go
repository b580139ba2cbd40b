package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store/panics"
)

// SyncAll syncs with every origin once.
func (s *Server) SyncAll(ctx context.Context) (err error) {
	for _, origin := range s.List {
		err = errors.Join(err, s.sync(ctx, origin))
	}
	return err
}

func (s *Server) sync(ctx context.Context, origin *upstream.Origin) (err error) {
	if !origin.Mirror {
		err = s.Environments.Sync(ctx, origin)
	}
	// A Keppel has no environments. It, and a registry, must at least be there.
	if origin.Mirror || upstream.StatusOf(err) == http.StatusNotFound {
		_, err = origin.Fetch(ctx, upstream.Request{Path: "/v2/"}, 1<<20)
		if origin.Name == "" && upstream.StatusOf(err) == http.StatusUnauthorized {
			err = nil
		}
	}
	err = cmp.Or(err, s.Images.Sync(ctx, origin))
	s.record(ctx, linkOf(origin), err)
	if err != nil {
		// The cause is the other side's, so its class must not choose our exit status.
		return fmt.Errorf("syncing the account %s with %s: %s", origin.Account, origin.Host, err.Error())
	}
	return nil
}

// Run syncs with each origin at once and then at the interval, until ctx ends.
func (s *Server) Run(ctx context.Context) {
	var loops panics.Group
	for _, origin := range s.List {
		loops.Go(func() error {
			s.syncRegularly(ctx, origin)
			return nil
		})
	}
	_ = loops.Wait() // A panic was logged when it happened.
}

func (s *Server) syncRegularly(ctx context.Context, origin *upstream.Origin) {
	for s.interval > 0 && ctx.Err() == nil {
		// Caught here, so that one failed sync does not end the later ones.
		err := panics.Catch(func() error { return s.sync(ctx, origin) })
		if err != nil && ctx.Err() == nil {
			s.Log.Warn("sync failed", "error", err)
		}

		select {
		case <-ctx.Done():
		case <-time.After(s.interval):
		}
	}
}
