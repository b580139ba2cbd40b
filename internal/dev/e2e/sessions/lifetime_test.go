package sessions_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// saver is a service that writes a file when it gets TERM, and takes a moment over it.
const saver = `trap 'sleep 0.2; echo saved > /saved; exit' TERM; echo $$ > /pid; while :; do sleep 1000 & wait; done`

// startSaver is a script that leaves saver running.
const startSaver = `rm -f /pid; setsid sh -c "$SAVER" </dev/null >/dev/null 2>&1 & until test -s /pid; do sleep 0.01; done`

func TestCommandsShareProcessesAndIPC(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	const describe = `readlink /proc/self/ns/pid; readlink /proc/self/ns/ipc; cat /dev/shm/note; kill -0 $(cat /pid)`
	first := d.start("run", "dev", "--", "sh", "-ec",
		"echo $$ > /pid; echo shared > /dev/shm/note; "+describe+"; echo ready; exec sleep 1000")
	want := strings.TrimSuffix(first.Output(), "ready\n")

	rig.Equal(t, d.run(describe, "--no-network"), want)
	rig.Equal(t, d.enter(describe), want)
	d.enter("kill $(cat /pid)")
	rig.Equal(t, first.Wait(), 143)
}

func TestRunGivesTimeToFinishAndLeavesNothing(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.run(startSaver, "--env", "SAVER="+saver)
	rig.Equal(t, d.state(), dbusapi.Built)
	rig.Equal(t, d.run("cat /saved; rm /saved"), "saved\n")

	// Beside a service, it ends only its own.
	d.enter(service("sleep 1001"))
	d.run(startSaver, "--env", "SAVER="+saver)
	rig.Equal(t, d.run("cat /saved"), "saved\n")
	rig.Equal(t, len(d.Inspect("dev").Processes), 1)
}

func TestServicesStayUntilStop(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Try("stop", "dev").Expect(0, "not running")
	d.enter(startSaver, "--env", "SAVER="+saver)
	d.enter("sudo -u db " + service("sleep 1001"))
	rig.Equal(t, d.state(), dbusapi.Running)

	rig.Eventually(t, "the service of db", func() bool {
		return slices.ContainsFunc(d.Inspect("dev").Processes, func(p dbusapi.Process) bool {
			return p.User == "db" && p.StartedBy == "enter" && slices.Equal(p.Command, []string{"sleep", "1001"})
		})
	})
	d.Try("inspect", "dev").Expect(0, "db (enter): sleep 1001", rig.RangeUser+" (enter): sh -c trap")
	d.Try("rm", "--force", "dev").Expect(1, "is running", "karapacectl stop")

	stopped := rig.JSON[dbusapi.StopResult](d.Machine, "stop", "dev", "--timeout", "1m")
	rig.Equal(t, stopped.Killed, 0)
	rig.Equal(t, d.state(), dbusapi.Built)
	rig.Equal(t, d.run("cat /saved"), "saved\n")
}

func TestStopKillsWhatIgnoresTERM(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	stubborn := d.start("enter", "dev", "--", "setsid", "sh", "-c", `trap '' TERM; echo ready; exec sleep 1000`)
	d.Try("stop", "dev", "--timeout", "-1s").Expect(2, "--timeout")
	d.Try("stop", "dev", "--timeout", "100ms").Expect(0, "1 did not end", "had to be killed")
	rig.Equal(t, stubborn.Wait(), 137)
	rig.Equal(t, d.state(), dbusapi.Built)
}

func TestSessionEndsWithItsLastProcess(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.enter("mkfifo pipe; " + service("cat pipe"))
	keeper := d.keeper()
	rig.Equal(t, d.state(), dbusapi.Running)

	d.Shell("echo > pipe")
	d.awaitBuilt()
	rig.Eventually(t, "the keeper's end", func() bool {
		program, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", keeper))
		return program == ""
	})
}

func TestSessionSurvivesTheDaemonAndAnUpgrade(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	const install = `mkdir -p programs; for p in karapaced karapacectl; do
		cp "$(command -v $p)" programs/new; mv programs/new programs/$p; done`
	d.Shell(install)
	d.Programs = d.Path("programs")
	shell := d.start("enter", "dev", "--", "sh", "-ec", "mkfifo pipe; echo ready; cat pipe; sudo id -u")
	d.enter(startSaver, "--env", "SAVER="+saver)

	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		d.Daemon.Stop(signal)
		d.Shell(install)
		d.StartDaemon()
		rig.Equal(t, d.state(), dbusapi.Running)
		d.enter("sudo kill -0 $(cat /pid)")
	}

	// The program that serves as its sudo has been replaced twice.
	d.Shell("echo on > pipe")
	rig.Equal(t, shell.Wait(), 0)
	rig.Equal(t, shell.Output(), "ready\non\n0\n")
	d.Ctl("stop", "dev")
	rig.Equal(t, d.run("cat /saved"), "saved\n")
}

func TestIdleDaemonExitsBesideASession(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.enter(service("sleep 1000"))
	d.Daemon.Stop(syscall.SIGTERM)

	idle := rig.Start(t, d.Command("karapaced", "--idle-timeout", "100ms"))
	rig.Eventually(t, "the daemon's exit", idle.Exited)
	rig.Equal(t, idle.Wait(), 0)
	d.StartDaemon()
	rig.Equal(t, len(d.Inspect("dev").Processes), 1)
}

func TestUpgradeFromTheReleaseWhileItsCommandRuns(t *testing.T) {
	t.Parallel()
	rig.Require(t, "bwrap")
	d := desk{rig.Desk{Machine: rig.Release1.NewMachine(t), T: t}}
	d.Ctl("import", smallTree(t, d.Machine), "dev")
	old := d.Background("touch /work; echo ready; exec sleep 1000")

	d.Daemon.Stop(syscall.SIGTERM)
	d.Programs = ""
	d.StartDaemon()
	rig.Equal(t, d.state(), dbusapi.Running)
	d.Try("enter", "dev", "--", "true").Expect(1, "0.1.0", "karapacectl stop")

	d.Ctl("stop", "dev")
	rig.Equal(t, old.Wait(), 143)
	rig.Equal(t, d.enter("ls /work"), "/work\n")
}

func TestTerminalsHaveTheirOwnNamesAndMayClose(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	open := func() (*rig.Terminal, string) {
		terminal := rig.StartTerminal(t, d.Command("karapacectl", "enter", "dev"))
		terminal.Press("", "(dev) ")
		terminal.Press("echo is$((1+1))$(tty)\n", "is2")
		return terminal, terminal.Press("", "\r\n")
	}
	first, firstName := open()
	second, secondName := open()
	if firstName == secondName || !strings.HasPrefix(firstName, "/dev/pts/") {
		t.Fatalf("the terminals are %q and %q", firstName, secondName)
	}

	// As gpg-agent does, a process of one writes to the other by its name.
	first.Press(fmt.Sprintf("echo to$((1+1)) > %s; %s\n", secondName, service("sleep 1001")), "(dev) ")
	second.Press("", "to2")
	first.Press("sleep 1002\n", "")
	runs := func(argument string) bool {
		return slices.ContainsFunc(d.Inspect("dev").Processes, func(p dbusapi.Process) bool {
			return slices.Equal(p.Command, []string{"sleep", argument})
		})
	}
	rig.Eventually(t, "both commands", func() bool { return runs("1001") && runs("1002") })

	first.Close()
	rig.Eventually(t, "the end of the foreground command", func() bool { return !runs("1002") })
	second.Press("echo still$((1+1))\n", "still2")
	second.Close()
	rig.Eventually(t, "only the service", func() bool { return len(d.Inspect("dev").Processes) == 1 })
	rig.Equal(t, runs("1001"), true)
}
