// Package search is /search, over the repositories of every protocol. It keeps
// no index of its own, so it is never out of date, and it drops what the caller
// may not read before it counts or pages.
package search

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/store"
)

// MaxPerPage is the most results in one answer.
const MaxPerPage = 250

const defaultPerPage = 50

// Number reads a whole number from the query string.
func Number(r *front.Request, key string, fallback, least int) (int, error) {
	query := r.URL.Query()
	if !query.Has(key) {
		return fallback, nil
	}
	n, err := strconv.ParseInt(query.Get(key), 10, 32)
	if err != nil || int(n) < least {
		return 0, store.Errorf(store.ErrInvalid, "%s=%.40q is not valid; write a whole number from %d up", key, query.Get(key), least)
	}
	return int(n), nil
}

// Server answers /search.
type Server struct {
	Sources []Source
	// Images is the one of the Sources that docker search looks through.
	Images Source
	// Offers returns the refusal for a service of the smart protocol that is not offered.
	Offers func(cnab.Service) error
}

// Mount adds the routes.
func (s Server) Mount(f *front.Front) {
	api := front.API{Name: "search", Resource: "search"}
	f.Handle(api, "GET /search", s.serve)
	f.Handle(api, "GET /v1/_ping", answerDockerPing)
	f.Handle(api, "GET /v1/search", s.answerDocker)
}

func (s Server) serve(w http.ResponseWriter, r *front.Request) error {
	query, mediaType := r.URL.Query(), "application/json"
	if query.Has("service") {
		if err := s.Offers(cnab.Service(query.Get("service"))); err != nil {
			return err
		}
		mediaType = "application/x-" + query.Get("service") + "-searchresults"
	}
	page, err := Number(r, "page", 1, 1)
	if err != nil {
		return err
	}
	perPage, err := Number(r, "per_page", defaultPerPage, 1)
	if err != nil {
		return err
	}
	perPage = min(perPage, MaxPerPage)
	hits, err := Find(r, query.Get("q"), s.Sources...)
	if err != nil {
		return err
	}
	answer := cnab.SearchPage{
		APIVersion: "v1", Page: page, Pages: max(1, (len(hits)+perPage-1)/perPage), Total: len(hits),
		Results: []cnab.Result{},
		Bundles: map[string]string{}, Environments: map[string]string{},
		Images: map[string]string{}, Packages: map[string]string{},
	}
	if page > answer.Pages {
		return store.Errorf(store.ErrInvalid, "there is no page %d; ask for one from 1 to %d", page, answer.Pages)
	}

	items, err := Load(r.Context(), hits, (page-1)*perPage, perPage)
	if err != nil {
		return err
	}
	for _, item := range items {
		add(&answer, item, r.BaseURL()+item.Path)
	}

	var links []string
	link := func(relation string, page int) {
		query.Set("page", strconv.Itoa(page))
		links = append(links, fmt.Sprintf(`<%s/search?%s>; rel="%s"`, r.BaseURL(), query.Encode(), relation))
	}
	if page < answer.Pages {
		link("next", page+1)
		link("last", answer.Pages)
	}
	if page > 1 {
		link("first", 1)
		link("prev", page-1)
	}
	if links != nil {
		w.Header().Set("Link", strings.Join(links, ", "))
	}
	return front.ServeBytes(w, r, mediaType, time.Time{}, storage.Encode(answer))
}

func add(answer *cnab.SearchPage, item Item, url string) {
	result := cnab.Result{Name: item.Repo.Name, Version: item.Version, Description: item.Description, URL: url}
	switch item.Repo.Protocol {
	case Bundles:
		result.Kind, answer.Bundles[result.Name] = "bundle", url
	case storage.Environments:
		result.Kind, answer.Environments[result.Name] = "environment", url
	case storage.Images:
		result.Kind, answer.Images[result.Name] = "image", url
	default:
		result.Kind, answer.Packages[item.Repo.String()] = string(item.Repo.Protocol), url
	}
	answer.Results = append(answer.Results, result)
}
