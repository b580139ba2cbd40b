package inside

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestAShellThatFloodsOrHangsIsCutOff(t *testing.T) {
	read := func(ctx context.Context, script string) string {
		program := t.TempDir() + "/karapacectl"
		rig.Check(t, os.WriteFile(program, []byte("#!/bin/sh\n"+script), 0o700))
		_, err := Files{Daemon: &dbusapi.Client{}, Program: program, Env: "dev"}.read(ctx, "", 10)
		return fmt.Sprint(err)
	}

	flood := read(t.Context(), "head -c 100000 /dev/zero | tr '\\0' x >&2; exit 1")
	rig.Equal(t, flood, "could not look into dev: "+strings.Repeat("x", 2000))

	soon, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if hang := read(soon, "exec sleep 600"); !strings.Contains(hang, "gave no answer") &&
		!strings.Contains(hang, "deadline") {
		t.Errorf("got %s", hang)
	}
}
