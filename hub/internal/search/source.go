package search

import (
	"context"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Bundles is the protocol of CNAB repositories, which have a key of their own in an answer.
const Bundles storage.Protocol = "cnab"

// maxText is how much of a description, and of the keywords, is kept for searching.
const maxText = 1 << 10

// Clip returns a publisher's text on one line, cut to what is kept for searching.
func Clip(texts ...string) string {
	text := strings.Join(strings.Fields(strings.Join(texts, " ")), " ")
	return strings.ToValidUTF8(text[:min(len(text), maxText)], "")
}

// Item is a repository as a search shows it.
type Item struct {
	Repo                 storage.Repo
	Version, Description string
	Keywords             []string
	// Path is where a client reads it, below the hub's URL.
	Path string
	// Publisher may be empty.
	Publisher string
	Modified  time.Time
}

// Source is the repositories of one protocol, whoever asks.
type Source struct {
	Protocol storage.Protocol

	// candidates returns at least the repositories that have a word.
	candidates func(ctx context.Context, word string) ([]storage.Mention, error)
	// text returns a candidate's description and keywords.
	text func(storage.Mention) (string, error)
	// item gives store.ErrNotFound for a repository that has gone since.
	item func(context.Context, storage.Repo) (Item, error)
}

// Summary says where a protocol keeps the T that describes each of its repositories.
type Summary[T any] struct {
	Protocol storage.Protocol
	Entry    string
	// Empty is JSON that a T holds exactly when the repository has no version left.
	Empty    string
	Describe func(repo string, summary T) Item
}

// Source returns the protocol's Source.
func (s Summary[T]) Source(data *storage.Store) Source {
	describe := func(entry storage.Entry) (Item, error) {
		summary, err := storage.Decode[T](entry)
		item := s.Describe(entry.Repo.Name, summary)
		item.Repo, item.Modified = entry.Repo, entry.Updated
		return item, err
	}

	return Source{
		Protocol: s.Protocol,
		candidates: func(ctx context.Context, word string) ([]storage.Mention, error) {
			return data.DocumentsMentioning(ctx, s.Protocol, s.Entry, s.Empty, word)
		},
		text: func(m storage.Mention) (string, error) {
			repo := storage.Repo{Protocol: s.Protocol, Name: m.Repository}
			item, err := describe(storage.Entry{Repo: repo, Name: s.Entry, Document: m.Text})
			return item.Description + " " + strings.Join(item.Keywords, " "), err
		},
		item: func(ctx context.Context, repo storage.Repo) (Item, error) {
			entry, err := data.Get(ctx, repo, s.Entry)
			if err != nil {
				return Item{}, err
			}
			return describe(entry)
		},
	}
}

// Tagged is the Source of environments or images. Their tags are their keywords,
// and the tag that was pushed last is their version.
func Tagged(data *storage.Store, protocol storage.Protocol, path func(repo string) string) Source {
	return Source{
		Protocol: protocol,
		candidates: func(ctx context.Context, word string) ([]storage.Mention, error) {
			return data.TagsMentioning(ctx, protocol, word)
		},
		text: func(m storage.Mention) (string, error) { return string(m.Text), nil },
		item: func(ctx context.Context, repo storage.Repo) (Item, error) {
			tag, found, err := data.NewestTag(ctx, repo)
			if err == nil && !found {
				err = store.ErrNotFound
			}
			return Item{Repo: repo, Version: tag.TagName(), Path: path(repo.Name), Modified: tag.Updated}, err
		},
	}
}
