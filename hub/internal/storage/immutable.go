package storage

import (
	"context"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/store"
)

// ImmutableRule is one [[immutable]] section. A tag that any rule covers can be
// created, but no client and no retention rule can move or delete it.
type ImmutableRule struct {
	// Protocol and Repositories fit everything when they are empty.
	Protocol     Protocol        `toml:"protocol"`
	Repositories units.Pattern   `toml:"repositories"`
	Tags         []units.Pattern `toml:"tags"`
}

func (r ImmutableRule) check() error {
	if len(r.Tags) == 0 || !slices.Contains([]Protocol{"", Environments, Images, "npm"}, r.Protocol) {
		return store.Errorf(store.ErrInvalid,
			`an [[immutable]] rule needs tags, such as ["v*"], and its protocol can be karapace, oci or npm`)
	}
	return nil
}

// immutablePatterns returns the patterns of a repository's immutable tags.
func (s *Store) immutablePatterns(repo Repo) (patterns []units.Pattern) {
	for _, rule := range s.options.Immutable {
		if repo.fits(rule.Protocol, rule.Repositories) {
			patterns = append(patterns, rule.Tags...)
		}
	}
	return patterns
}

func matchesAny(patterns []units.Pattern, name string) bool {
	return slices.ContainsFunc(patterns, func(p units.Pattern) bool { return p.Match(name) })
}

// CheckTagMove gives ErrImmutable if the client may not change a tag from one
// target to another. The empty target means that the tag is absent.
func (s *Store) CheckTagMove(ctx context.Context, repo Repo, tag, from, to string) error {
	if from == "" || from == to || !actorOf(ctx).isClient() || !matchesAny(s.immutablePatterns(repo), tag) {
		return nil
	}

	if to == "" {
		return store.Errorf(ErrImmutable,
			"the tag %.200q of %.200q is immutable and cannot be deleted; only the hub's operator can lift that",
			tag, repo.Name)
	}
	return store.Errorf(ErrImmutable,
		"the tag %.200q of %.200q is immutable and points at something else already; push under a new tag",
		tag, repo.Name)
}

// CheckReplaceable gives ErrImmutable if an immutable tag needs an entry, directly
// or through others. A client may then neither delete it nor give it other content.
func (t *Tx) CheckReplaceable(ctx context.Context, repo Repo, name string) error {
	patterns := t.store.immutablePatterns(repo)

	// Nothing needs an unfinished upload, and every push deletes some.
	if len(patterns) == 0 || !actorOf(ctx).isClient() || strings.HasPrefix(name, UploadPrefix) {
		return nil
	}

	entries, err := t.List(ctx, repo, Range{})
	if err != nil {
		return err
	}

	graph := graphOf(entries)
	for _, tag := range entries {
		if tag.Life != Tag || !matchesAny(patterns, tag.TagName()) {
			continue
		}
		if slices.Contains(graph.neededBy(tag), name) {
			return store.Errorf(ErrImmutable,
				"%s is part of the immutable tag %.200q of %.200q; only the hub's operator can lift that",
				name, tag.TagName(), repo.Name)
		}
	}
	return nil
}

// graph is the entries of one repository by name.
type graph map[string]Entry

func graphOf(entries []Entry) graph {
	g := make(graph, len(entries))
	for _, entry := range entries {
		g[entry.Name] = entry
	}
	return g
}

// neededBy names all that an entry needs, directly or through others, whether or not it is there.
func (g graph) neededBy(root Entry) (names []string) {
	seen := map[string]bool{}

	for queue := slices.Clone(root.Needs); len(queue) > 0; queue = queue[1:] {
		name := queue[0]
		if seen[name] {
			continue
		}

		seen[name] = true
		names = append(names, name)
		queue = append(queue, g[name].Needs...)
	}
	return names
}
