package sessions_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// lookInto prints each thing of the process in /pid that it can open through /proc.
const lookInto = `cd /proc/$(cat /pid)
	for path in root/lent/note cwd/note fd/7 environ mem ns/net ns/mnt ns/user; do
		if (true < $path) 2>/dev/null; then echo $path; fi
	done`

func TestRunCannotReachWhatAnotherCommandWasGiven(t *testing.T) {
	t.Parallel()
	const holder = "cd /lent; exec 7<note; echo $$ > /pid; echo ready; exec sleep 1000"
	for _, users := range []string{"several users", "one user"} {
		for _, door := range []string{"run", "enter"} {
			t.Run(door+" with "+users, func(t *testing.T) {
				t.Parallel()
				d := newDesk(t)
				if users == "one user" {
					d.withoutRange()
				}
				rig.WriteFiles(t, d.Home, map[string]string{"lent/note": "private\n"})
				d.start(door, "dev", "--bind", "lent:/lent", "--", "sh", "-ec", holder)

				rig.Equal(t, d.run(lookInto, "--no-cwd"), "")
				rig.Equal(t, d.run(lookInto, "--no-cwd", "--no-network"), "")
				rig.Equal(t, d.run("ls -A /lent", "--no-cwd"), "")
				if door == "enter" {
					rig.Equal(t, d.enter(lookInto, "--without", "home"), "")
					rig.Equal(t, d.enter("sudo sh -c '"+lookInto+"'", "--without", "home"), "")
					// The same script finds them all where it may.
					rig.Equal(t, strings.Count(d.enter(lookInto, "--bind", "lent:/lent"), "\n") >= 7, true)
				}
			})
		}
	}
}

func TestLocalhostResolvesWithNoNetwork(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	const talk = `echo heard | nc -l -p 80 & until nc localhost 80 </dev/null 2>/dev/null; do sleep 0.01; done`
	rig.Equal(t, d.run("timeout 60 sh -c '"+talk+"'", "--no-network"), "heard\n")
	rig.Equal(t, d.Ctl("diff", "dev"), "")
}

// It changes the tests' private /etc, so it runs before those that are parallel.
func TestResolverFollowsTheHost(t *testing.T) {
	rig.RequirePrivateEtc(t)
	d := newDesk(t)
	replace := func(content []byte) {
		rig.Check(t, os.WriteFile("/etc/resolv.new", content, 0o644))
		rig.Check(t, os.Rename("/etc/resolv.new", "/etc/resolv.conf"))
	}
	before, _ := os.ReadFile("/etc/resolv.conf")
	defer replace(before)

	const watch = "echo ready; until grep -q 127.0.0.9 /etc/resolv.conf; do sleep 0.01; done; cat /etc/resolv.conf"
	watchers := []*rig.Process{d.start("run", "dev", "--", "sh", "-c", watch), d.start("enter", "dev", "--", "sh", "-c", watch)}
	replace([]byte("nameserver 127.0.0.9\n"))
	for _, watcher := range watchers {
		rig.Eventually(t, "the new file", watcher.Exited)
		rig.Equal(t, watcher.Output(), "ready\nnameserver 127.0.0.9\n")
	}
}

func TestEnterCannotReachWhatAnotherEnterWasGiven(t *testing.T) {
	t.Parallel()
	const look = `cd /proc/$(cat /pid); cat cwd/note fd/0 environ 2>/dev/null | grep -ao 'secret-[a-z]*' || true`
	for given, flags := range map[string]string{
		"folder":   "",
		"variable": "--no-cwd --env TOKEN=secret-variable",
		"input":    "--no-cwd <input",
	} {
		for _, parts := range []string{"--without all", ""} {
			t.Run(given+parts, func(t *testing.T) {
				t.Parallel()
				d := newDesk(t)
				project := rig.WriteFiles(t, rig.TempDir(t), map[string]string{
					"note": "secret-folder\n", "input": "secret-input\n",
				})
				enter := fmt.Sprintf("cd %s; exec karapacectl enter dev %s %s -- sh -c ", project, parts, flags)
				holder := rig.Start(t, d.Command("sh", "-c", enter+`'echo $$ > /pid; echo ready; exec sleep 1000'`))
				rig.Eventually(t, "the command", func() bool { return holder.Output() != "" })

				rig.Equal(t, d.enter(look, strings.Fields(parts+" --no-cwd")...), "")
				// The same script finds it where it may.
				rig.Run(t, d.Command("sh", "-c", enter+`"$0"`, look)).Expect(0, "secret-"+given)
			})
		}
	}
}

func TestCommandsInDifferentFoldersShareAPrivateNetwork(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	serve := "touch $XDG_RUNTIME_DIR/mark; " + service("nc -l -p 80 -e echo heard")
	d.in(rig.TempDir(t), d.enterCommand(serve, "--no-network")).Expect(0)

	const talk = "test -e $XDG_RUNTIME_DIR/mark; " +
		"timeout 60 sh -c 'until nc localhost 80 2>/dev/null; do sleep 0.01; done'"
	rig.Equal(t, d.enter(talk, "--no-network"), "heard\n")
}
