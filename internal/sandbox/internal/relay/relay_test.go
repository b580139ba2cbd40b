package relay

import (
	"strings"
	"testing"
)

func TestInteractiveShells(t *testing.T) {
	for line, want := range map[string]bool{
		"/bin/bash": true, "zsh -l": true, "busybox sh": true,
		"bash -c true": false, "sh script": false, "busybox": false, "python3": false,
	} {
		if got := isInteractiveShell(strings.Fields(line)); got != want {
			t.Errorf("%s: got %t", line, got)
		}
	}
}
