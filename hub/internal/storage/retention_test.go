package storage

import (
	"slices"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/units"
)

func TestRetentionRules(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Now()
	entry := func(name string, life Life, age time.Duration, needs ...string) Entry {
		return Entry{Name: name, Life: life, Needs: needs, Updated: now.Add(-age), Touched: now.Add(-age)}
	}
	pulled, signature := entry("tag/pulled", Tag, 90*day, "v1"), entry("signature", Version, 90*day)
	pulled.Pulled, signature.Subject = now.Add(-2*day), "v2"
	entries := []Entry{
		entry("tag/release-1", Tag, 99*day, "v1"), pulled, entry("tag/old", Tag, 50*day, "v2"), entry("tag/new", Tag, 3*day, "v3"),
		entry("v1", Version, 99*day), entry("v2", Version, 50*day, "layer"), entry("v3", Version, 3*day), signature,
		entry("untagged", Version, 40*day), entry("layer", Part, 50*day), entry("in-flight", Part, time.Hour), entry("orphan", Part, 2*day),
	}
	month, releases := &units.Duration{Duration: 30 * day}, []units.Pattern{"release-*"}
	for want, rule := range map[string]Rule{
		"orphan":                                     {},
		"orphan untagged":                            {UntaggedUnusedFor: month},
		"orphan tag/old tag/pulled":                  {KeepLast: 1, KeepTags: releases},
		"orphan tag/old tag/release-1":               {TagsUnusedFor: month},
		"orphan tag/release-1":                       {KeepLast: 2, TagsUnusedFor: month},
		"layer orphan signature tag/old untagged v2": {TagsUnusedFor: month, UntaggedUnusedFor: month, KeepTags: releases},
	} {
		var names []string
		for _, e := range rule.dead(entries, now, day) {
			names = append(names, e.Name)
		}
		if slices.Sort(names); strings.Join(names, " ") != want {
			t.Errorf("%+v removes %q, want %q", rule, names, want)
		}
	}
}
