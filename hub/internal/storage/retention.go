package storage

import (
	"regexp"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/units"
)

// Rule is one [[gc.retention]] section. The first rule that fits a repository applies to it.
type Rule struct {
	// Protocol and Repositories fit everything when they are empty.
	Protocol     Protocol      `toml:"protocol"`
	Repositories units.Pattern `toml:"repositories"`
	// KeepTags are never removed.
	KeepTags []units.Pattern `toml:"keep_tags"`
	// KeepLast spares the newest of the other tags, and TagsUnusedFor those that
	// were lately pushed, pulled or asked about. With neither set, all tags stay.
	KeepLast      int             `toml:"keep_last"`
	TagsUnusedFor *units.Duration `toml:"tags_unused_for"`
	// UntaggedUnusedFor removes versions that no tag leads to. Unset, they stay.
	UntaggedUnusedFor *units.Duration `toml:"untagged_unused_for"`
}

func ruleFor(rules []Rule, repo Repo) Rule {
	for _, rule := range rules {
		if repo.fits(rule.Protocol, rule.Repositories) {
			return rule
		}
	}
	return Rule{}
}

// attachmentTag is how cosign names a signature, an attestation or an SBOM, and
// how OCI clients name a list of referrers where they do not use the API for it.
var attachmentTag = regexp.MustCompile(`^(sha256|sha512)-([0-9a-f]{64}|[0-9a-f]{128})(\.[A-Za-z0-9.]+)?$`)

// subjectOfTag returns the name of the manifest that a tag is attached to, or "".
func subjectOfTag(e Entry) string {
	if e.Life != Tag || e.Repo.Protocol != Images {
		return ""
	}

	found := attachmentTag.FindStringSubmatch(e.TagName())
	if found == nil {
		return ""
	}
	return "manifest/" + found[1] + ":" + found[2]
}

// dead returns the entries of one repository that nothing keeps alive.
func (r Rule) dead(entries []Entry, now time.Time, grace time.Duration) []Entry {
	newestFirst := slices.SortedFunc(slices.Values(entries), func(a, b Entry) int {
		return b.Updated.Compare(a.Updated)
	})

	// keeps lists, for each name, the entries that live while it does.
	keeps := map[string][]string{}
	for _, e := range entries {
		keeps[e.Name] = append(keeps[e.Name], e.Needs...)
		for _, subject := range []string{e.Subject, subjectOfTag(e)} {
			if subject != "" {
				keeps[subject] = append(keeps[subject], e.Name)
			}
		}
	}

	live := map[string]bool{}
	for queue := r.roots(newestFirst, now, grace); len(queue) > 0; queue = queue[1:] {
		if name := queue[0]; !live[name] {
			live[name] = true
			queue = append(queue, keeps[name]...)
		}
	}
	return slices.DeleteFunc(newestFirst, func(e Entry) bool { return live[e.Name] })
}

// roots names the entries that live in their own right.
func (r Rule) roots(newestFirst []Entry, now time.Time, grace time.Duration) (names []string) {
	graph := graphOf(newestFirst)
	hasOrdinaryTags := slices.ContainsFunc(newestFirst, func(e Entry) bool {
		return e.Life == Tag && subjectOfTag(e) == ""
	})
	newerTags := 0

	for _, e := range newestFirst {
		subject := subjectOfTag(e)
		var lives bool

		switch {
		case e.Life == Part:
		case e.Life == Version:
			lives = r.UntaggedUnusedFor == nil || e.usedWithin(r.UntaggedUnusedFor.Duration, now)
		case e.Life != Tag, matchesAny(r.KeepTags, e.TagName()):
			lives = true
		case subject != "":
			// It goes with its subject. A repository of only such tags is for images that are kept elsewhere.
			_, subjectIsHere := graph[subject]
			lives = !subjectIsHere && (r.keepsAllTags() || !hasOrdinaryTags)
		default:
			inUse := r.TagsUnusedFor != nil && e.usedWithin(r.TagsUnusedFor.Duration, now)
			lives = r.keepsAllTags() || newerTags < r.KeepLast || inUse
			newerTags++
		}

		if lives || e.usedWithin(grace, now) {
			names = append(names, e.Name)
		}
	}
	return names
}

func (r Rule) keepsAllTags() bool { return r.KeepLast <= 0 && r.TagsUnusedFor == nil }

func (e Entry) usedWithin(limit time.Duration, now time.Time) bool {
	return now.Sub(e.Touched) < limit || now.Sub(e.Pulled) < limit
}
