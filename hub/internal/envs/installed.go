package envs

import (
	"net/http"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/summary"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// getInstalled answers GET /installed/ID?name=NAME, so that a client can tell what an update brings before it pulls.
func (s *Server) getInstalled(w http.ResponseWriter, r *front.Request, _ holdings.Caller) error {
	id, err := store.ParseEnvID(r.PathValue("id"))
	if err != nil {
		return err
	}
	ref, err := tags.SplitKey(r.URL.Query().Get("name") + "@latest")
	if err != nil {
		return err
	}
	if err := r.Authorize(access.Read, holdings.Repo(ref.Name)); err != nil {
		return err
	}

	packages, err := summary.Source{Store: s.store}.Packages(r.Context(), ref.Name, id)
	if err != nil {
		return err
	}
	list := storage.Encode(append([]summary.Package{}, packages...))
	return front.ServeBytes(w, r, "application/json", time.Time{}, list)
}
