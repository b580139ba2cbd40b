package rawexec

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/dev/rig"
)

func TestChildWaitsAtAPause(t *testing.T) {
	file := rig.WriteFiles(t, t.TempDir(), map[string]string{"file": ""}) + "/file"
	content := func() string {
		data, err := os.ReadFile(file)
		rig.Check(t, err)
		return string(data)
	}

	var program Program
	program.WriteFile(file, "one")
	program.Pause()
	program.WriteFile(file, "two")
	program.Pause()
	child, err := program.Start()
	rig.Check(t, err)
	defer child.Kill()

	rig.Equal(t, content(), "one")
	rig.Check(t, child.Resume())
	rig.Equal(t, content(), "two")
}

func TestFailureNamesItsCall(t *testing.T) {
	for dir, want := range map[string]Error{
		"/no/folder": {What: "go to /no/folder", Errno: unix.ENOENT},
		"/":          {What: "/no/program", Errno: unix.ENOENT, Exec: true},
	} {
		var program Program
		program.Chdir(dir)
		program.Exec("/no/program", []string{"program"}, nil)
		_, err := program.Start()

		failure, ok := errors.AsType[*Error](err)
		if !ok {
			t.Fatal(err)
		}
		want.PID = failure.PID
		rig.Equal(t, *failure, want)
	}
}
