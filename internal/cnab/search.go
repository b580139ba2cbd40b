package cnab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"karapace.org/karapace/internal/transport"
)

// ErrNoSearch means that a remote does not announce a search.
var ErrNoSearch = errors.New("the remote has no search")

const (
	maxResults = 10_000
	maxPages   = 1000
)

// Search follows the Link headers through every page. With an error it returns
// what it found before.
func (r Remote) Search(ctx context.Context, query string) (results []Result, err error) {
	if r.Directory != "" || !strings.HasPrefix(r.Endpoint.URL.Scheme, "http") {
		return nil, ErrNoSearch
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s, err := r.dial(ctx, "/search")
	if err != nil {
		return nil, err
	}
	if !s.can(CanSearch) {
		return nil, cmp.Or(s.refusal, ErrNoSearch)
	}
	at := r.Endpoint.URL.JoinPath("search")
	at.RawQuery = url.Values{"q": {query}, "per_page": {"250"}}.Encode()
	for seen := map[string]bool{}; at != nil && !seen[at.String()]; {
		seen[at.String()] = true
		if len(seen) > maxPages || len(results) >= maxResults {
			return results, fmt.Errorf("%s has more than %d results or %d pages; use more words",
				r, maxResults, maxPages)
		}
		page, header, err := getJSON[SearchPage](ctx, s, at.String(), "")
		if err != nil {
			return results, err
		}
		results = append(results, page.Results...)
		if page.Results == nil {
			for _, name := range slices.Sorted(maps.Keys(page.Bundles)) {
				results = append(results, Result{Kind: "bundle", Name: name, URL: page.Bundles[name]})
			}
		}
		at = transport.NextPage(at, header.Values("Link"))
	}
	return results, nil
}
