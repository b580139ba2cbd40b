package store

import (
	"slices"
	"strings"
)

// Relatives returns the environments most likely to resemble a version of name
// that is not self: its holder first, then those kept or dropped when a name
// moved, then the rest. Within each group the latest comes first.
func (l Listing) Relatives(name Name, self EnvID) []Metadata {
	holders := l.Holders(name)
	rank := func(env Metadata) int {
		switch {
		case len(holders) > 0 && env.ID == holders[0].ID:
			return 0
		case env.RefCount == 0 || hasKeptName(env) && strings.HasPrefix(string(env.Name), string(name)):
			return 1
		}
		return 2
	}

	isOfNoUse := func(env Metadata) bool { return env.ID == self || env.BaseLayer.IsZero() }
	relatives := slices.DeleteFunc(slices.Clone(l.Environments), isOfNoUse)
	slices.SortFunc(relatives, func(a, b Metadata) int {
		if byRank := rank(a) - rank(b); byRank != 0 {
			return byRank
		}
		return b.UpdatedAt.Time().Compare(a.UpdatedAt.Time())
	})
	return relatives
}
