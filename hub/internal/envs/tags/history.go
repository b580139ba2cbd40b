package tags

import (
	"net/http"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// getHistory answers GET /history, for all tags that the caller may read or for the one in ?tag=.
func (s *Server) getHistory(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	events, err := s.requestedEvents(r, c)
	if err != nil {
		return err
	}

	history := wire.History{Events: make([]wire.TagEvent, len(events))}
	for i, event := range events {
		history.Events[i] = wire.TagEvent{
			Tag:      wire.Ref{Name: event.Repo.Name, Tag: event.Tag}.String(),
			EnvID:    store.EnvID(holdings.KeyIn(event.To)),
			Previous: store.EnvID(holdings.KeyIn(event.From)),
			By:       event.Actor,
			At:       store.TimestampOf(event.At),
		}
	}
	return front.ServeBytes(w, r, "application/json", time.Time{}, storage.Encode(history))
}

func (s *Server) requestedEvents(r *front.Request, c holdings.Caller) ([]storage.TagEvent, error) {
	key := r.URL.Query().Get("tag")
	if key == "" {
		return s.readableEvents(r, c)
	}

	ref, err := SplitKey(key)
	if err != nil {
		return nil, err
	}
	if err := r.Authorize(access.Read, holdings.Repo(ref.Name)); err != nil {
		return nil, err
	}
	return s.store.TagHistory(r.Context(), holdings.Repo(ref.Name), ref.Tag, wire.MaxHistoryEvents)
}

func (s *Server) readableEvents(r *front.Request, c holdings.Caller) ([]storage.TagEvent, error) {
	if r.Stranger() {
		return nil, r.RequireLogin()
	}

	events, err := s.store.RecentTagEvents(r.Context(), storage.Environments, c.MayRead, wire.MaxHistoryEvents)
	if err == nil && len(events) == 0 && !r.MayAll(access.Read, storage.Environments) {
		err = r.RequireLogin()
	}
	return events, err
}
