package spelling

import (
	"strings"
	"testing"
)

func TestOnlyASlipGetsASuggestion(t *testing.T) {
	commands := []string{"pull", "push", "update", "rollback", "gc", "snapshots"}
	for typed, want := range map[string]string{
		"psuh": "push", "PULL": "pull", "updte": "update", "rolbak": "rollback", "snap": "snapshots",
		"install": "", "ps": "", "": "", strings.Repeat("x", 1<<20): "",
	} {
		if got := Suggest(typed, commands); got != want {
			t.Errorf("%.20q gave %q, not %q", typed, got, want)
		}
	}
	if got := Suggest("a", nil); got != "" {
		t.Errorf("no candidates gave %q", got)
	}
	if got := Nearest("downdate", commands); got != "update" {
		t.Errorf("the nearest is %q", got)
	}
}
