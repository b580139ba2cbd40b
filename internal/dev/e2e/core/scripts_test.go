package core_test

import (
	"io"
	"strconv"
	"strings"
	"testing"

	"github.com/creack/pty"
	"github.com/rogpeppe/go-internal/testscript"

	"karapace.org/karapace/internal/dev/rig"
)

// Each script runs on a machine of its own. `status N ARGS` runs karapacectl and checks its exit status.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			m := rig.NewMachine(t)
			env.Vars = append(append(env.Vars, m.Env...), "STORE="+m.Store)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": func(ts *testscript.TestScript, _ bool, args []string) {
				want, err := strconv.Atoi(args[0])
				ts.Check(err)
				got := 0
				if exit, ok := ts.Exec("karapacectl", args[1:]...).(interface{ ExitCode() int }); ok {
					got = exit.ExitCode()
				}
				if got != want {
					ts.Fatalf("exit status %d, want %d", got, want)
				}
			},
		},
	})
}

func TestProgressIsABarOnATerminalAndLinesElsewhere(t *testing.T) {
	t.Parallel()
	r := hubRemote(t)
	publish(rig.NewMachine(t), version(t, 0), "dev", r.push)
	args := []string{"pull", "dev", "--remote", r.pull, "--limit-rate", "1M"}
	if lines := rig.NewMachine(t).Try(args...).Expect(0, "download: ").Stderr; strings.ContainsAny(lines, "\x1b\r") {
		t.Errorf("control characters in %q", lines)
	}
	command := rig.NewMachine(t).Command("karapacectl", args...)
	terminal, err := pty.StartWithSize(command, &pty.Winsize{Rows: 24, Cols: 100})
	rig.Check(t, err)
	defer terminal.Close()
	screen, _ := io.ReadAll(terminal)
	rig.Check(t, command.Wait())
	for _, want := range []string{"download [==", "/s, ", "s left", "pulled dev"} {
		if !strings.Contains(string(screen), want) {
			t.Errorf("no %q in %q", want, screen)
		}
	}
}
