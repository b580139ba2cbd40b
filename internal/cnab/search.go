package cnab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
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
		if seen[at.String()] = true; len(seen) > maxPages || len(results) >= maxResults {
			return results, fmt.Errorf("%s has more than %d results or %d pages; use more words", r, maxResults, maxPages)
		}
		page, header, err := getJSON[SearchPage](ctx, s, at.String(), "")
		if err != nil {
			return results, err
		}
		if results = append(results, page.Results...); page.Results == nil {
			for _, name := range slices.Sorted(maps.Keys(page.Bundles)) {
				results = append(results, Result{Kind: "bundle", Name: name, URL: page.Bundles[name]})
			}
		}
		at = nextPage(at, header.Values("Link"))
	}
	return results, nil
}

var (
	linkPattern     = regexp.MustCompile(`<([^>]*)>([^<]*)`)
	relationPattern = regexp.MustCompile(`(?i);\s*rel\s*=\s*(?:"(?:[^"]*\s)?next(?:\s[^"]*)?"|next\s*(?:[;,]|$))`)
)

// nextPage returns nil after the last page. Of a link to another host, as from a
// hub that was not reached by its public URL, it takes only the query: there the
// credentials would be missing, and with them some results.
func nextPage(at *url.URL, headers []string) *url.URL {
	for _, link := range linkPattern.FindAllStringSubmatch(strings.Join(headers, ","), -1) {
		next, err := at.Parse(link[1])
		if err != nil || !relationPattern.MatchString(link[2]) {
			continue
		}
		if next.Scheme != at.Scheme || !strings.EqualFold(next.Host, at.Host) {
			here := *at
			here.RawQuery, next = next.RawQuery, &here
		}
		return next
	}
	return nil
}
