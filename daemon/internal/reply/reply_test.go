package reply

import (
	"encoding/json"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestNothingIsAnEmptyListOrAnEmptyKey(t *testing.T) {
	notes, err := json.Marshal(Outcome("done").Notes)
	rig.Check(t, err)
	rig.Equal(t, string(notes), "[]")
	rig.Equal(t, Key(store.LayerKey{}), "")
	rig.Equal(t, len(Key(store.LayerKey{1})), 64)
}

func TestAnOutcomeCannotSteerATerminal(t *testing.T) {
	outcome := Outcome("pulled \x1b[2J", "left out \x1b[2J")
	for _, text := range []string{outcome.Summary, outcome.Notes[0]} {
		rig.Equal(t, strings.HasSuffix(text, "[2J") && !strings.Contains(text, "\x1b"), true)
	}
}

func TestNumbersAndListsReadAsWords(t *testing.T) {
	rig.Equal(t, Count(0, "file")+", "+Count(1, "file")+", "+Count(1200, "file"), "0 files, 1 file, 1,200 files")
	rig.Equal(t, FirstFew(strings.Fields("a b c d e")), "a, b, c, d, e")
	rig.Equal(t, FirstFew(strings.Fields("a b c d e f g")), "a, b, c, d, e and 2 more")
}
