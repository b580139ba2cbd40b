package shellenv

import (
	"errors"
	"os"
	"os/exec"
	"testing"
)

func TestOnlyTheCallersVariablesCount(t *testing.T) {
	t.Setenv("DAEMONS", "own")
	caller := New([]string{"CONFIG=old", "CONFIG=relative"}, "/project")

	if got := caller.Get("DAEMONS"); got != "" {
		t.Errorf("the caller has %q of the daemon's", got)
	}
	if got := caller.Path("CONFIG"); got != "/project/relative" {
		t.Errorf("the path is %q", got)
	}
	if got := Own().Get("DAEMONS"); got != "own" {
		t.Errorf("without a caller it is %q", got)
	}
}

func TestAHelperRunsFromTheCallersPathWithTheirVariables(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(dir+"/helper", []byte("#!/bin/sh\necho $PROFILE\n"), 0o755); err != nil {
		t.Fatal(err)
	}

	command, err := New([]string{"PATH=" + dir, "PROFILE=work"}, dir).Command(t.Context(), "helper")
	if err != nil {
		t.Fatal(err)
	}
	if out, err := command.Output(); string(out) != "work\n" {
		t.Errorf("it printed %q: %v", out, err)
	}

	if _, err := New([]string{"PATH=."}, dir).Command(t.Context(), "helper"); !errors.Is(err, exec.ErrNotFound) {
		t.Errorf("a relative PATH gave %v", err)
	}
}
