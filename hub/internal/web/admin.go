package web

import (
	"net/http"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/storage"
)

type adminPage struct {
	storage.Usage
	Peers []peer.Status
}

var adminView = newView[adminPage]("admin")

func (s *Server) showAdmin(w http.ResponseWriter, r *front.Request) error {
	if err := r.Authorize(access.Monitor, storage.Repo{}); err != nil {
		return err
	}

	usage, err := s.Store.Usage(r.Context())
	if err != nil {
		return err
	}

	peers, err := s.Peers.Statuses(r.Context())
	if err != nil {
		return err
	}
	return adminView.render(w, r, http.StatusOK, "Storage and peers", adminPage{usage, peers})
}
