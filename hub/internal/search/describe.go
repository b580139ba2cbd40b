package search

import (
	"context"
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
)

// maxText is how much of a description, and of the keywords, is kept for searching.
const maxText = 1 << 10

// Clip returns a publisher's text on one line, cut to what is kept for searching.
func Clip(texts ...string) string {
	text := strings.Join(strings.Fields(strings.Join(texts, " ")), " ")
	return strings.ToValidUTF8(text[:min(len(text), maxText)], "")
}

// Summaries is the Source of a protocol that keeps a T under one name in each
// repository. An item without a version is left out.
func Summaries[T any](s *storage.Store, protocol storage.Protocol, name string, describe func(repo string, summary T) Item) Source {
	return func(ctx context.Context) (items []Item, err error) {
		entries, err := s.Across(ctx, protocol, name)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			summary, err := storage.Decode[T](entry)
			if err != nil {
				return nil, err
			}
			if item := describe(entry.Repo.Name, summary); item.Version != "" {
				item.Repo = entry.Repo
				items = append(items, item)
			}
		}
		return items, nil
	}
}

// Tagged is the Source of environments or images. Their tags are their keywords.
func Tagged(s *storage.Store, protocol storage.Protocol, path func(repo string) string) Source {
	return func(ctx context.Context) ([]Item, error) {
		tags, err := s.Across(ctx, protocol, storage.TagPrefix)
		items := map[storage.Repo]Item{}
		for _, entry := range tags {
			item, tag := items[entry.Repo], strings.TrimPrefix(entry.Name, storage.TagPrefix)
			if entry.Updated.After(item.Modified) {
				item.Version, item.Modified = tag, entry.Updated
			}
			item.Repo, item.Path, item.Keywords = entry.Repo, path(entry.Repo.Name), append(item.Keywords, tag)
			items[entry.Repo] = item
		}
		return slices.Collect(maps.Values(items)), err
	}
}
