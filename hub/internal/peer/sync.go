package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"karapace.org/karapace/hub/internal/regularly"
	"karapace.org/karapace/hub/internal/upstream"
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

// Tasks sync with each origin at once and then at the interval.
func (s *Server) Tasks() (tasks []regularly.Task) {
	for _, origin := range s.List {
		work := func(ctx context.Context) error { return s.sync(ctx, origin) }
		tasks = append(tasks, regularly.Task{Failure: "sync failed", Every: s.interval, Work: work})
	}
	return tasks
}
