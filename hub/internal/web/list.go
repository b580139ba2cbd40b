package web

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/search"
)

// perPage is how many rows a list has.
const perPage = 50

// pager leads through a long list. Its links are empty at the ends.
type pager struct {
	Page, Pages    int
	Previous, Next string
}

// windowOf returns the rows that the request's page parameter asks for.
func windowOf(r *front.Request) (overview.Window, error) {
	page, err := search.Number(r, "page", 1, 1)
	return overview.Window{From: (page - 1) * perPage, Count: perPage}, err
}

func newPager(r *front.Request, window overview.Window, total int) pager {
	p := pager{Page: window.From/perPage + 1, Pages: max(1, (total+perPage-1)/perPage)}
	link := func(page int) string {
		query := r.URL.Query()
		query.Set("page", strconv.Itoa(page))
		return "?" + query.Encode()
	}

	if p.Page > 1 {
		p.Previous = link(min(p.Page-1, p.Pages))
	}
	if p.Page < p.Pages {
		p.Next = link(p.Page + 1)
	}
	return p
}

// tab narrows the list to one kind of repository.
type tab struct {
	Label, Link string
	Count       int
	Current     bool
}

type listPage struct {
	Tabs  []tab
	Items []search.Item
	Pager pager
	// First is the command that a visitor of an empty hub may want.
	First snippet
}

var listView = newView[listPage]("list")

func (s *Server) showList(w http.ResponseWriter, r *front.Request) error {
	// The front page is no refusal, so it has the form without the status 401.
	if r.Stranger() {
		return showSignIn(w, r)
	}

	window, err := windowOf(r)
	if err != nil {
		return err
	}

	words := r.URL.Query().Get("q")
	hits, err := search.Find(r, words, s.Sources...)
	if err != nil {
		return err
	}

	chosen, narrowed := kindBySlug(r.URL.Query().Get("kind"))
	page := listPage{
		Tabs:  tabsFor(hits, words, chosen),
		First: snippet{"Push an environment", "karapacectl push dev --remote " + shellWord(r.BaseURL())},
	}
	if narrowed {
		hits = slices.DeleteFunc(hits, func(hit search.Hit) bool { return hit.Protocol() != chosen.Protocol })
	}

	page.Pager = newPager(r, window, len(hits))
	page.Items, err = search.Load(r.Context(), hits, window.From, window.Count)
	if err != nil {
		return err
	}
	return listView.render(w, r, http.StatusOK, "Repositories", page)
}

// tabsFor leaves out the kinds that have nothing, except the chosen one.
func tabsFor(hits []search.Hit, words string, chosen kind) []tab {
	link := func(slug string) string {
		query := url.Values{}
		if words != "" {
			query.Set("q", words)
		}
		if slug != "" {
			query.Set("kind", slug)
		}
		return "/ui/?" + query.Encode()
	}

	tabs := []tab{{Label: "All", Link: link(""), Count: len(hits), Current: chosen.Slug == ""}}
	for _, k := range kinds {
		one := tab{Label: k.Many, Link: link(k.Slug), Current: k.Slug == chosen.Slug}
		for _, hit := range hits {
			if hit.Protocol() == k.Protocol {
				one.Count++
			}
		}

		if one.Count > 0 || one.Current {
			tabs = append(tabs, one)
		}
	}
	return tabs
}
