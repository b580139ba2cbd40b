package search

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// maxQuery is the limit on a query, in bytes.
const maxQuery = 500

// rank says how well a repository matches. Lower is better.
type rank int8

const (
	exactName rank = iota
	inName
	inDescription
	noMatch
)

// Hit is a repository that matches. It is small, since a search can have very many.
type Hit struct {
	name   string
	source *Source
	rank   rank
}

// Protocol returns the protocol of the hit's repository.
func (h Hit) Protocol() storage.Protocol { return h.source.Protocol }

// query is the words of a search, in lower case.
type query []string

func (q query) allIn(text string) bool {
	text = strings.ToLower(text)
	return !slices.ContainsFunc(q, func(word string) bool { return !strings.Contains(text, word) })
}

// longest returns the word that is likely to rule out most.
func (q query) longest() string {
	if len(q) == 0 {
		return ""
	}
	return slices.MaxFunc(q, func(a, b string) int { return len(a) - len(b) })
}

func (q query) rank(source *Source, candidate storage.Mention) (rank, error) {
	name := candidate.Repository
	switch {
	case len(q) == 1 && strings.EqualFold(name, q[0]):
		return exactName, nil
	case q.allIn(name):
		return inName, nil
	}

	text, err := source.text(candidate)
	if err != nil || !q.allIn(name+" "+text) {
		return noMatch, err
	}
	return inDescription, nil
}

// Find returns what the caller may read and has every word of the query: exact
// names first, then matches in the name, then the rest, each by name.
func Find(r *front.Request, text string, sources ...Source) ([]Hit, error) {
	if len(text) > maxQuery {
		return nil, store.Errorf(store.ErrInvalid, "the query is over the limit of %d bytes; use fewer words", maxQuery)
	}
	words, readable := query(strings.Fields(strings.ToLower(text))), r.Readable()

	var hits []Hit
	for _, source := range sources {
		candidates, err := source.candidates(r.Context(), words.longest())
		if err != nil {
			return nil, err
		}

		hits = slices.Grow(hits, len(candidates))
		for _, candidate := range candidates {
			rank, err := words.rank(&source, candidate)
			if err != nil {
				return nil, err
			}
			if rank != noMatch && readable(storage.Repo{Protocol: source.Protocol, Name: candidate.Repository}) {
				hits = append(hits, Hit{candidate.Repository, &source, rank})
			}
		}
	}

	slices.SortFunc(hits, func(a, b Hit) int {
		if order := cmp.Or(cmp.Compare(a.rank, b.rank), strings.Compare(a.name, b.name)); order != 0 {
			return order
		}
		return cmp.Compare(a.Protocol(), b.Protocol())
	})
	return hits, nil
}

// Load describes at most count hits, from an offset. It skips one that was deleted meanwhile.
func Load(ctx context.Context, hits []Hit, from, count int) ([]Item, error) {
	hits = hits[min(from, len(hits)):]

	var items []Item
	for _, hit := range hits[:min(count, len(hits))] {
		item, err := hit.source.item(ctx, storage.Repo{Protocol: hit.Protocol(), Name: hit.name})
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}
