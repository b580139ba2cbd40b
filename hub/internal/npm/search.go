package npm

import (
	"net/http"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/search"
)

// Source lists the packages published here for a search.
func (s *Server) Source() search.Source {
	describe := func(name string, p summary) search.Item {
		return search.Item{
			Version: string(p.Tags[latest]), Description: p.Description, Keywords: p.Keywords,
			Path: "/npm/" + name + "/package.json", Publisher: p.Publisher,
		}
	}

	return search.Summary[summary]{Protocol: Protocol, Entry: summaryEntry, Empty: `"tags":{}`, Describe: describe}.
		Source(s.Store)
}

type searchHit struct {
	Package struct {
		Name        string    `json:"name"`
		Version     string    `json:"version"`
		Description string    `json:"description"`
		Keywords    []string  `json:"keywords"`
		Date        time.Time `json:"date"`
		Publisher   user      `json:"publisher"`
		Maintainers []user    `json:"maintainers"`
	} `json:"package"`
}

func (s *Server) search(w http.ResponseWriter, r *front.Request) error {
	size, err := search.Number(r, "size", 20, 1)
	if err != nil {
		return err
	}
	from, err := search.Number(r, "from", 0, 0)
	if err != nil {
		return err
	}
	found, err := search.Find(r, r.URL.Query().Get("text"), s.Source())
	if err != nil {
		return err
	}

	page, err := search.Load(r.Context(), found, from, min(size, search.MaxPerPage))
	if err != nil {
		return err
	}

	hits := make([]searchHit, len(page))
	for i, item := range page {
		p := &hits[i].Package
		p.Name, p.Version, p.Description, p.Date = item.Repo.Name, item.Version, item.Description, item.Modified
		p.Keywords, p.Publisher, p.Maintainers = append([]string{}, item.Keywords...), user{item.Publisher}, []user{{item.Publisher}}
	}
	return front.WriteJSON(w, http.StatusOK, struct {
		Objects []searchHit `json:"objects"`
		Total   int         `json:"total"`
	}{hits, len(found)})
}
