package manifest

import (
	"cmp"
	"fmt"
	"slices"

	"karapace.org/karapace/internal/spelling"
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
	return fmt.Sprintf("the nearest valid key is %q", spelling.Nearest(key, k.names))
}
