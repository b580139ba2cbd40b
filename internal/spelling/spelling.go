// Package spelling finds the word that somebody probably meant to type.
package spelling

import (
	"cmp"
	"slices"
	"strings"
)

// longest bounds the work for one pair of words. Letters past it do not count.
const longest = 128

// Nearest returns the candidate that takes the fewest edits to reach, whatever the
// letter case, or "" if there is none. An abbreviation counts as two edits at most.
func Nearest(word string, candidates []string) string {
	if len(candidates) == 0 {
		return ""
	}
	return slices.MinFunc(candidates, func(a, b string) int { return cmp.Compare(cost(word, a), cost(word, b)) })
}

// Suggest is Nearest, but returns "" unless the candidate is near enough to be a slip.
func Suggest(word string, candidates []string) string {
	nearest := Nearest(word, candidates)
	abbreviates := len(word) >= 3 && strings.HasPrefix(nearest, word)
	if abbreviates || cost(word, nearest) <= min(1+len(word)/6, 3) {
		return nearest
	}
	return ""
}

func cost(word, candidate string) int {
	word, candidate = strings.ToLower(word), strings.ToLower(candidate)
	edits := distance(word[:min(len(word), longest)], candidate[:min(len(candidate), longest)])
	if len(word) >= 3 && (strings.Contains(candidate, word) || strings.HasPrefix(word, candidate)) {
		return min(edits, 2)
	}
	return edits
}

// distance counts the bytes to insert, delete, replace or swap with a neighbour.
func distance(a, b string) int {
	// edits[i][j] is the distance between a[:i] and b[:j].
	edits := make([][]int, len(a)+1)
	for i := range edits {
		edits[i] = make([]int, len(b)+1)
		edits[i][0] = i
	}
	for j := range edits[0] {
		edits[0][j] = j
	}

	for i := 1; i <= len(a); i++ {
		for j := 1; j <= len(b); j++ {
			replace := edits[i-1][j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			edits[i][j] = min(replace, edits[i-1][j]+1, edits[i][j-1]+1)

			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				edits[i][j] = min(edits[i][j], edits[i-2][j-2]+1)
			}
		}
	}
	return edits[len(a)][len(b)]
}
