package manifest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// keys are the valid keys of one table.
type keys struct {
	// heading is empty at the top of the file.
	heading string
	names   []string
}

func (k keys) under() string {
	if k.heading == "" {
		return ""
	}
	return " under " + k.heading
}

// advice names the table that a misplaced key belongs in, or else the valid key that is nearest to it.
func (k keys) advice(key string) string {
	for _, other := range allKeys {
		if slices.Contains(other.names, key) {
			return "it belongs" + cmp.Or(other.under(), " at the top of the file, outside any table")
		}
	}
	return fmt.Sprintf("the nearest valid key is %q", nearest(key, k.names))
}

// nearest returns the candidate that takes the fewest edits to reach, whatever the letter case.
func nearest(word string, candidates []string) string {
	word = strings.ToLower(word[:min(len(word), 80)])
	cost := func(candidate string) int {
		// An abbreviation is many edits away from its word.
		if len(word) >= 3 && (strings.Contains(candidate, word) || strings.HasPrefix(word, candidate)) {
			return min(distance(word, candidate), 2)
		}
		return distance(word, candidate)
	}
	return slices.MinFunc(candidates, func(a, b string) int { return cost(a) - cost(b) })
}

// distance is Levenshtein's, in bytes.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}

	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			replaced := diagonal
			if a[i] != b[j] {
				replaced++
			}
			diagonal = row[j+1]
			row[j+1] = min(replaced, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
