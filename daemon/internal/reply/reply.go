// Package reply puts the store's values into the forms of dbusapi, and numbers and lists into words.
package reply

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// EnvID converts an id.
func EnvID(id store.EnvID) dbusapi.EnvID { return dbusapi.EnvID(id.String()) }

// Key gives "" for a zero key, as the store format does.
func Key[K ~[32]byte](k K) dbusapi.Key {
	if store.Digest(k).IsZero() {
		return ""
	}
	return dbusapi.Key(store.Digest(k).String())
}

// Each converts every item. The result is never nil, so that its JSON is a list.
func Each[A, B any](items []A, convert func(A) B) []B {
	out := make([]B, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

// Outcome makes a job's last words safe to show.
func Outcome(summary string, notes ...string) dbusapi.Outcome {
	return dbusapi.Outcome{Summary: printable.String(summary), Notes: Each(notes, printable.String)}
}

// Size writes a number of bytes for a person.
func Size(bytes int64) string { return humanize.Bytes(uint64(bytes)) }

// Count writes "1 layer" or "2 layers".
func Count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%s %ss", humanize.Comma(int64(n)), noun)
}

// LeftOut returns a note on what a layer could not hold, if there is any such thing.
func LeftOut(report layertar.Report) []string {
	if omitted := report.Omitted(); omitted != "" {
		return []string{"left out: " + omitted}
	}
	return nil
}

// Printable makes each text safe to show.
func Printable(texts []string) []string { return Each(texts, printable.String) }

// FirstFew lists items, and only counts those after the fifth.
func FirstFew(items []string) string {
	const shown = 5
	if len(items) <= shown {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
}
