package storage

import (
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/units"
)

// TagPrefix starts the name of every entry whose Life is Tag.
const TagPrefix = "tag/"

// Rule is one [[gc.retention]] section. The first rule that fits a repository applies to it.
type Rule struct {
	// Protocol and Repositories fit everything when they are empty.
	Protocol     Protocol      `toml:"protocol"`
	Repositories units.Pattern `toml:"repositories"`
	// KeepTags are never removed.
	KeepTags []units.Pattern `toml:"keep_tags"`
	// KeepLast spares the newest of the other tags, and TagsUnusedFor those that
	// were lately pushed or pulled. With neither set, all tags stay.
	KeepLast      int             `toml:"keep_last"`
	TagsUnusedFor *units.Duration `toml:"tags_unused_for"`
	// UntaggedUnusedFor removes versions that no tag leads to. Unset, they stay.
	UntaggedUnusedFor *units.Duration `toml:"untagged_unused_for"`
}

func ruleFor(rules []Rule, repo Repo) Rule {
	for _, rule := range rules {
		if (rule.Protocol == "" || rule.Protocol == repo.Protocol) && (rule.Repositories == "" || rule.Repositories.Match(repo.Name)) {
			return rule
		}
	}
	return Rule{}
}

// dead returns the entries of one repository that nothing keeps alive.
func (r Rule) dead(entries []Entry, now time.Time, grace time.Duration) []Entry {
	entries = slices.SortedFunc(slices.Values(entries), func(a, b Entry) int { return b.Updated.Compare(a.Updated) })
	usedWithin := func(e Entry, limit *units.Duration) bool {
		return now.Sub(e.Touched) < limit.Duration || now.Sub(e.Pulled) < limit.Duration
	}
	var queue []string
	keeps := map[string][]string{}
	newerTags := 0
	for _, e := range entries {
		keeps[e.Name] = append(keeps[e.Name], e.Needs...)
		keeps[e.Subject] = append(keeps[e.Subject], e.Name)
		root := usedWithin(e, &units.Duration{Duration: grace})
		switch e.Life {
		case Part:
		case Version:
			root = root || r.UntaggedUnusedFor == nil || usedWithin(e, r.UntaggedUnusedFor)
		case Tag:
			if r.protects(strings.TrimPrefix(e.Name, TagPrefix)) {
				root = true
				break
			}
			root = root || newerTags < r.KeepLast || r.TagsUnusedFor != nil && usedWithin(e, r.TagsUnusedFor)
			newerTags++
		default:
			root = true
		}
		if root {
			queue = append(queue, e.Name)
		}
	}
	live := map[string]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		if name := queue[0]; !live[name] {
			live[name] = true
			queue = append(queue, keeps[name]...)
		}
	}
	return slices.DeleteFunc(entries, func(e Entry) bool { return live[e.Name] })
}

func (r Rule) protects(tag string) bool {
	return r.KeepLast <= 0 && r.TagsUnusedFor == nil || slices.ContainsFunc(r.KeepTags, func(p units.Pattern) bool { return p.Match(tag) })
}
