package search

import (
	"net/http"
	"regexp"

	"karapace.org/karapace/hub/internal/front"
)

// docker search and podman search still use these two routes of the first registry API.

// dockerPerPage is what Docker asks for unless told otherwise.
const dockerPerPage = 25

var podmanAgent = regexp.MustCompile(`^(containers|libpod|[Pp]odman)/`)

// answerDockerPing says "standalone", after which Docker sends its login with the search.
func answerDockerPing(w http.ResponseWriter, _ *front.Request) error {
	w.Header().Set("X-Docker-Registry-Standalone", "true")
	return front.WriteJSON(w, http.StatusOK, struct {
		Standalone bool `json:"standalone"`
	}{true})
}

type dockerResult struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	Stars       int    `json:"star_count"`
	Official    bool   `json:"is_official"`
	Automated   bool   `json:"is_automated"`
}

type dockerResults struct {
	Query    string         `json:"query"`
	Total    int            `json:"num_results"`
	Page     int            `json:"page"`
	Pages    int            `json:"num_pages"`
	PageSize int            `json:"page_size"`
	Results  []dockerResult `json:"results"`
}

func (s Server) answerDocker(w http.ResponseWriter, r *front.Request) error {
	size, err := Number(r, "n", dockerPerPage, 1)
	if err != nil {
		return err
	}
	size = min(size, MaxPerPage)

	page, err := Number(r, "page", 1, 1)
	if err != nil {
		return err
	}

	// An empty list would hide from somebody who has not logged in that they must.
	if r.Stranger() {
		return r.RequireLogin()
	}
	// Podman never sends its login here. After a refusal it searches the catalog, and there it does.
	if podmanAgent.MatchString(r.UserAgent()) && r.RequireLogin() != nil {
		return r.RequireLogin()
	}

	query := r.URL.Query().Get("q")
	hits, err := Find(r, query, s.Images)
	if err != nil {
		return err
	}

	items, err := Load(r.Context(), hits, (page-1)*size, size)
	if err != nil {
		return err
	}

	answer := dockerResults{
		Query:    query,
		Total:    len(hits),
		Page:     page,
		Pages:    max(1, (len(hits)+size-1)/size),
		PageSize: size,
		Results:  []dockerResult{},
	}
	for _, item := range items {
		answer.Results = append(answer.Results, dockerResult{Name: item.Repo.Name, Description: item.Description})
	}
	return front.WriteJSON(w, http.StatusOK, answer)
}
