package wal

import (
	"strings"
	"testing"
)

func TestWhatCannotBeReadHasNoSteps(t *testing.T) {
	const whole = `{"kind":"Build","rollback_steps":[{"RemoveDir":"/a"}]}`
	for _, c := range []struct {
		name, data string
		steps      int
	}{{"1.json", whole, 1}, {".tmp-1", whole, 0}, {"1.json", whole[:len(whole)-1], 0}} {
		if entry := Parse[struct{}](c.name, []byte(c.data)); len(entry.Steps) != c.steps {
			t.Errorf("%s with %s gave %+v", c.name, c.data, entry)
		}
	}
}

func FuzzScope(f *testing.F) {
	f.Add("/absent/env/a/b")
	f.Add("/absent/env/../store/version")
	f.Fuzz(func(t *testing.T, path string) {
		_, parts, _ := Scope{Root: "/absent", Folders: []string{"env"}}.split(path)
		for _, part := range parts {
			if part == "" || part == "." || part == ".." || strings.Contains(part, "/") {
				t.Fatalf("%q leads to %q", path, parts)
			}
		}
	})
}
