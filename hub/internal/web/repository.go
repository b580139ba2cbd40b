package web

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/storage"
)

// maxMoves is how much of the history of tags a page shows.
const maxMoves = 30

// move is one change of a tag. From is empty for a new tag, and To for a deleted one.
type move struct {
	Tag, From, To string
	At            time.Time
	By            string
	Signature     signature
}

type repositoryPage struct {
	overview.Overview
	Repo  storage.Repo
	Kind  kind
	Pager pager
	// Chosen is the version that Use is for.
	Chosen string
	Use    []snippet
	Moves  []move
}

var repositoryView = newView[repositoryPage]("repository")

func (s *Server) showRepository(w http.ResponseWriter, r *front.Request) error {
	k, known := kindBySlug(r.PathValue("kind"))
	repo := storage.Repo{Protocol: k.Protocol, Name: r.URL.Query().Get("name")}
	if !known || repo.Name == "" {
		return errNoPage
	}

	// This comes first, so that the answer does not tell whether the repository exists.
	if err := r.Authorize(access.Read, repo); err != nil {
		return err
	}

	window, err := windowOf(r)
	if err != nil {
		return err
	}
	if k.Protocol == storage.Environments {
		return s.showEnvironment(w, r, repo, window)
	}

	page := repositoryPage{Repo: repo, Kind: k}
	page.Overview, err = s.Overviews[k.Protocol].Overview(r.Context(), repo.Name, window)
	if err != nil {
		return err
	}
	if page.Total == 0 {
		return noRepository(repo)
	}

	page.Pager = newPager(r, window, page.Total)
	page.Chosen = cmp.Or(chosenVersion(r, page.Versions), page.Latest)
	page.Use = k.use(siteOf(r), repo.Name, page.Chosen)

	// No API tells a stranger who pushed an image, so the page does not either.
	if r.RequireLogin() == nil {
		page.Moves, err = s.movesOf(r, repo)
	}
	if err != nil {
		return err
	}
	return repositoryView.render(w, r, http.StatusOK, repo.Name, page)
}

// chosenVersion takes only a version that exists, or a link could put any text into the commands.
func chosenVersion(r *front.Request, versions []overview.Version) string {
	asked := r.URL.Query().Get("version")
	if slices.ContainsFunc(versions, func(v overview.Version) bool { return v.Name == asked }) {
		return asked
	}
	return ""
}

func siteOf(r *front.Request) site {
	hub := site{url: r.BaseURL(), host: hostOf(r)}
	if !r.Unguarded() {
		hub.user = cmp.Or(r.Caller.Name, "YOUR_NAME")
	}
	return hub
}

func noRepository(repo storage.Repo) error {
	return front.Errorf(http.StatusNotFound, "this hub has nothing under the name %.200q; search for it", repo.Name)
}

func (s *Server) movesOf(r *front.Request, repo storage.Repo) ([]move, error) {
	// An image's tag leads to a digest, and an npm package's to a version.
	label := func(target string) string {
		if strings.Contains(target, ":") {
			return shortDigest(target)
		}
		return target
	}

	events, err := s.Store.TagHistory(r.Context(), repo, "", maxMoves)
	moves := make([]move, len(events))
	for i, event := range events {
		moves[i] = move{Tag: event.Tag, From: label(event.From), To: label(event.To), At: event.At, By: event.Actor}
	}
	return moves, err
}
