// Package idmap finds a user's subordinate ids, and lays them out in user namespaces.
//
// In a session's namespace the user is 0, and the subordinate ids follow from 1.
// Every file of the environment that has no other owner is so the user's own.
package idmap

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Extent is one line of a uid_map or a gid_map.
type Extent struct{ Inside, Outside, Count uint32 }

// Map is all of its lines.
type Map []Extent

// maxRanges keeps a map, and those made from it, within the kernel's one page.
const maxRanges = 32

// String returns the map as the kernel reads it.
func (m Map) String() string {
	var text strings.Builder
	for _, extent := range m {
		fmt.Fprintln(&text, extent.Inside, extent.Outside, extent.Count)
	}

	return text.String()
}

// Size counts the ids.
func (m Map) Size() (size uint32) {
	for _, extent := range m {
		size += extent.Count
	}

	return size
}

// Nested returns the map of a child of a session's namespace, in which the user
// is id. All others stay as they are, but that id and 0 change places.
func (m Map) Nested(id uint32) Map {
	nested := Map{{Inside: id, Count: 1}}
	for _, extent := range m[1:] {
		// The kernel wants each line within one line of the parent's.
		first, end := extent.Inside, extent.Inside+extent.Count
		if id < first || id >= end {
			nested = append(nested, Extent{first, first, extent.Count})
			continue
		}
		nested = append(nested, Extent{first, first, id - first}, Extent{0, id, 1}, Extent{id + 1, id + 1, end - id - 1})
	}

	return slices.DeleteFunc(nested, func(extent Extent) bool { return extent.Count == 0 })
}

// Inverse returns the map of a child in which every id is again what it is in the parent's parent.
func (m Map) Inverse() (inverse Map) {
	for _, extent := range m {
		inverse = append(inverse, Extent{extent.Outside, extent.Inside, extent.Count})
	}

	return inverse
}

// parseRanges returns the map for the id own and the ranges that a file like
// /etc/subuid gives to any of the owners. It passes over a line that is malformed
// or overlaps an earlier one, as the kernel would refuse the whole map for it.
func parseRanges(text string, own uint32, owners ...string) Map {
	m := Map{{Outside: own, Count: 1}}
	for line := range strings.Lines(text) {
		fields := strings.Split(strings.TrimSpace(line), ":")
		if len(fields) != 3 || !slices.Contains(owners, fields[0]) || len(m) > maxRanges {
			continue
		}

		first, firstErr := strconv.ParseUint(fields[1], 10, 32)
		count, countErr := strconv.ParseUint(fields[2], 10, 32)
		overlaps := slices.ContainsFunc(m, func(other Extent) bool {
			return first < uint64(other.Outside)+uint64(other.Count) && uint64(other.Outside) < first+count
		})
		if firstErr == nil && countErr == nil && count > 0 && first+count < math.MaxUint32 && !overlaps {
			m = append(m, Extent{m.Size(), uint32(first), uint32(count)})
		}
	}

	return m
}
