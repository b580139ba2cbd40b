package envs

import (
	"net/http"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// getInstalled answers GET /installed/ID?name=NAME, so that a client can tell what an update brings before it pulls.
func (s *Server) getInstalled(w http.ResponseWriter, r *front.Request, _ caller) error {
	id, err := store.ParseEnvID(r.PathValue("id"))
	if err != nil {
		return err
	}
	ref, err := splitKey(r.URL.Query().Get("name") + "@latest")
	if err != nil {
		return err
	}
	if err := r.Authorize(access.Read, repoNamed(ref.Name)); err != nil {
		return err
	}

	packages, err := s.Packages(r.Context(), ref.Name, id)
	if err != nil {
		return err
	}
	return front.ServeBytes(w, r, "application/json", time.Time{}, storage.Encode(append([]Package{}, packages...)))
}
