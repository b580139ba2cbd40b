package work_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/sandbox"
)

func TestCommandBehavesAsOnTheHost(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	rig.Equal(t, d.Sh("dev", `id -u; pwd; cat /etc/motd; echo made > here`), "0\n"+d.Home+"\nhello\n")
	rig.Equal(t, d.Shell(`cat here; printf in | karapacectl run dev -- cat; karapacectl run dev -- sh -c 'printf %s "$0"' $'\xff --json'`), "made\nin\xff --json")
	rig.Equal(t, d.Try("run", "dev", "--", "sh", "-c", "echo oops >&2; exit 42").Expect(42).Stderr, "oops\n")
	d.Try("run", "dev", "--", "sh", "-c", "kill -9 $$").Expect(137)
	d.Try("run", "dev", "--", "no-such").Expect(127, "no-such: command not found")
	d.Try("run", "dev", "--", "/etc/motd").Expect(126, "not an executable")
	d.Try("run", "nowhere").Expect(1, "no environment")
	rig.Equal(t, d.Shell(`echo 'echo $KARAPACE_ENV' | karapacectl run dev`), "dev\n")
	rig.Equal(t, d.Shell(`cd /; karapacectl run dev -- sh -c pwd; cd /etc; karapacectl run -w /data dev -- ls`), "/root\na\nsub\n")
	if hosts, err := os.ReadFile("/etc/resolv.conf"); err == nil {
		rig.Equal(t, d.Sh("dev", "cat /etc/resolv.conf"), string(hosts))
	}
	// Mount points leave no trace.
	rig.Equal(t, d.Inspect("dev").HasChanges, false)
	d.Ctl("rm", "dev")
}

func TestRunNeedsNoBusAndTakesAnyStorePath(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	m.Store = m.Path(`a,b:c d\`)
	m.Env = append(m.Env, "KARAPACE_STORE="+m.Store)
	m.StartDaemon()
	m.Ctl("import", rig.BusyboxTree(t, m), "dev")
	rig.Equal(t, m.Shell(`umask 077; for i in 1 2 3 4; do karapacectl run dev -- stat -c %a /; done`), strings.Repeat("755\n", 4))
}

func TestOnlyWhatIsAskedForIsShared(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Env = append(d.Env, "SECRET=s", "PASSED=p")
	rig.WriteFiles(t, d.Home, map[string]string{"project/f": "", "other/x": "x\n", ".config/karapace/token": "t"})
	rig.Equal(t, d.Ctl("run", "dev", "--env", "PASSED", "--env", "A=b, c", "--", "sh", "-c", `echo "$SECRET|$PASSED|$A|$DBUS_SESSION_BUS_ADDRESS"`), "|p|b, c|\n")
	rig.Equal(t, d.Shell(`cd project; karapacectl run dev -- ls -A .. 7</`), "project\n")
	rig.Equal(t, d.Shell(`karapacectl run dev -- ls /proc/self/fd 7</`), "0\n1\n2\n3\n")
	d.Try("run", "dev", "--no-cwd", "--", "ls", d.Home).Expect(1, "No such file")
	d.Try("run", "dev", "--", "ls", "/proc/1/root/").Expect(1, "Permission denied")
	// The home folder is the current one, and the store and the bus are in it.
	rig.Equal(t, d.Sh("dev", `find . -type s; ls -A .config/karapace; ls -A .local/share/karapace`), "")
	d.Ctl("run", "dev", "--bind", "bus", "--", "sh", "-c", "test -S bus")

	d.Try("run", "dev", "--bind", "other:/mnt/o:ro", "--", "sh", "-c", "cat /mnt/o/x; touch /mnt/o/y").Expect(1, "x\n", "Read-only")
	d.Ctl("run", "dev", "--bind", "other/x:/etc/x", "--", "sh", "-c", "echo more >> /etc/x")
	rig.Equal(t, d.Shell("cat other/x"), "x\nmore\n")
	d.Try("run", "dev", "--bind", "missing:/x").Expect(2, "missing", "check the path")
	d.Try("run", "dev", "--bind", "other:x").Expect(2, "absolute path")
	d.Try("run", "dev", "--bind", "other:/etc/motd").Expect(1, "/etc/motd")
	rig.Equal(t, strings.Count(d.Ctl("run", "dev", "--no-network", "--", "cat", "/proc/net/route"), "\n"), 1)
	rig.Equal(t, d.Ctl("diff", "dev"), "")
}

func TestLinksInTheEnvironmentNeverLeadToTheHost(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Shell(`mkdir outside in; ln -s "$HOME/outside" tree/mnt; ln -s ../run/stub/resolv.conf tree/etc/resolv.conf
		ln -s "/oldroot$HOME/outside" tree/dev; ln -s "/proc/self/root/oldroot$HOME/outside/hosts" tree/etc/hosts; karapacectl import tree dev`)
	d.Ctl("run", "dev", "--no-cwd", "--bind", "in:/mnt/deep", "--", "touch", "/mnt/deep/f")
	rig.Equal(t, d.Shell("ls -A outside in"), "in:\nf\n\noutside:\n")
	rig.Equal(t, d.Inspect("dev").HasChanges, false)
}

func TestAbstractBusIsOutOfReachUnlessShared(t *testing.T) {
	t.Parallel()
	rig.Require(t, "dbus-daemon")
	m := rig.NewBareMachine(t)
	m.Bus = "unix:abstract=" + m.Path("bus")
	m.Env = append(m.Env, "DBUS_SESSION_BUS_ADDRESS="+m.Bus)
	config := `<busconfig><listen>` + m.Bus + `</listen><policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`
	rig.WriteFiles(t, m.Home, map[string]string{"bus.conf": config})
	bus := rig.Start(t, m.Command("dbus-daemon", "--nofork", "--print-address", "--config-file", "bus.conf"))
	rig.Eventually(t, "the bus", func() bool { return strings.Contains(bus.Output(), "guid=") })
	m.StartDaemon()
	m.Ctl("import", rig.BusyboxTree(t, m), "dev")
	probe := []string{"--bind", rig.Require(t, "dbus-send") + ":/bin/dbus-send", "--bind", "/usr/lib:/lib:ro", "--bind", "/usr/lib64:/lib64:ro",
		"--", "dbus-send", "--bus=" + m.Bus, "--reply-timeout=500", "/", "a.b"}
	hidden := m.Try(append([]string{"run", "dev"}, probe...)...)
	if !sandbox.CanHideAbstractSockets() {
		hidden.Expect(1, "--no-network")
		return
	}
	hidden.Expect(1, "Operation not permitted")
	if shared := m.Try(append([]string{"run", "dev", "--env", "DBUS_SESSION_BUS_ADDRESS"}, probe...)...); strings.Contains(shared.Stderr, "Failed to connect") {
		t.Fatal(shared.Stderr)
	}
}

func TestSignalsReachTheCommandOnce(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	script := `trap 'echo int' INT; trap 'echo term; exit 9' TERM; echo ready; while :; do sleep 0.05; done`
	command := d.Command("karapacectl", "run", "dev", "--", "sh", "-c", script)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	process := rig.Start(t, command)
	for i, target := range []int{0, -command.Process.Pid, command.Process.Pid} {
		if target != 0 {
			rig.Check(t, syscall.Kill(target, syscall.SIGINT))
		}
		rig.Eventually(t, "the trap", func() bool { return strings.Count(process.Output(), "\n") > i })
		// Real time, since two signals close together count as one.
		d.Shell("sleep 0.5")
	}
	rig.Equal(t, process.Stop(syscall.SIGTERM), 9)
	rig.Equal(t, process.Output(), "ready\nint\nint\nterm\n")
	rig.Equal(t, d.Background("echo ready; exec sleep 100").Stop(syscall.SIGTERM), 143)
}

func TestSecondRunJoinsTheOverlay(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	// A second mount would go on believing that the file is missing.
	first := d.Background(`test -e /etc/flag; echo one > /tmp/one; echo ready; until test -e /etc/flag; do sleep 0.02; done`)
	second := d.Background(`cat /tmp/one; echo ready; until test -e /etc/flag2; do sleep 0.02; done`)
	d.Sh("dev", "touch /etc/flag")
	rig.Equal(t, first.Wait(), 0)
	rig.Equal(t, d.Inspect("dev").State, dbusapi.Running)
	d.Sh("dev", "touch /etc/flag2")
	rig.Equal(t, second.Wait(), 0)
	rig.Equal(t, second.Output(), "one\nready\n")
	rig.Equal(t, d.Inspect("dev").State, dbusapi.Built)

	d.Shell(`for i in 1 2 3 4 5 6; do karapacectl run dev -- sh -c "touch /data/n$i; until [ \$(ls /data | busybox wc -l) = 8 ]; do sleep 0.02; done" & done; wait`)
	rig.Equal(t, strings.Count(d.Ctl("diff", "dev"), "A /data/n"), 6)
}

func TestRunningLastsAsLongAsTheCommand(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	snapshot := d.Commit()
	isBuilt := func() bool { return d.Inspect("dev").State == dbusapi.Built }
	// Whatever runs keeps the pipe open.
	d.Shell("mkfifo pipe")
	reader := rig.Start(t, d.Command("cat", "pipe"))
	client := d.Background("exec 3>pipe; touch /work; sleep 100 & echo ready; wait")
	for _, refused := range [][]string{{"rm", "--force", "dev"}, {"restore", "dev", snapshot}, {"freeze", "dev"}, {"archive", "dev"}} {
		d.Try(refused...).Expect(1, "is running")
	}
	d.Daemon.Stop(syscall.SIGKILL)
	d.StartDaemon()
	d.Ctl("gc")
	d.Ctl("verify")
	rig.Equal(t, d.Inspect("dev").State, dbusapi.Running)
	rig.Equal(t, d.Sh("dev", "ls /work; cat /etc/motd"), "/work\nhello\n")
	client.Stop(syscall.SIGKILL)
	rig.Eventually(t, "the state Built", isBuilt)
	rig.Eventually(t, "the end of the command", reader.Exited)

	// The client's only child is the supervisor.
	reader = rig.Start(t, d.Command("cat", "pipe"))
	client = d.Background("exec 3>pipe; echo ready; exec sleep 100")
	d.Shell(fmt.Sprintf("kill -9 $(cat /proc/%d/task/*/children)", client.Cmd.Process.Pid))
	rig.Equal(t, client.Wait(), 1)
	rig.Eventually(t, "the end of the command", reader.Exited)
	rig.Eventually(t, "the state Built", isBuilt)

	// This time the command ends while there is no daemon.
	client = d.Background("echo ready; exec sleep 100")
	d.Daemon.Stop(syscall.SIGKILL)
	rig.Equal(t, client.Stop(syscall.SIGTERM), 143)
	d.StartDaemon()
	rig.Equal(t, isBuilt(), true)
	rig.Equal(t, d.Shell("ls .local/share/karapace/store/wal; ls .local/share/karapace/env/*/upper"), "work\n")
}

func TestRunningEnvironmentOutlivesItsName(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	old := d.Inspect("dev").EnvID
	process := d.Background("echo ready; until test -e go-on; do sleep 0.02; done; cat /etc/motd")
	d.Shell("echo new > tree/etc/motd; karapacectl import tree dev; karapacectl gc; touch go-on")
	rig.Equal(t, process.Wait(), 0)
	rig.Equal(t, process.Output(), "ready\nhello\n")
	rig.Equal(t, d.Inspect("dev-"+old.Short()).EnvID, old)
}

func TestFrozenIsReadOnlyAndArchivedRefuses(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", "echo mine > /mine; rm /etc/old")
	d.Ctl("freeze", "dev")
	process := d.Background("echo ready; exec sleep 100")
	d.Try("run", "dev", "--", "sh", "-c", "cat /mine; ! test -e /etc/old && touch /tmp/scratch out && touch /new").Expect(1, "mine\n", "/new: Read-only")
	process.Stop(syscall.SIGTERM)
	rig.Equal(t, d.Inspect("dev").State, dbusapi.Frozen)
	d.Try("restore", "dev", "base").Expect(1, "unfreeze")
	d.Ctl("unfreeze", "dev")
	d.Sh("dev", "touch /new")
	d.Ctl("archive", "dev")
	d.Ctl("gc")
	d.Try("run", "dev", "--", "true").Expect(1, "unarchive")
	d.Ctl("unarchive", "dev")
	rig.Equal(t, d.Sh("dev", "cat /mine /new /etc/motd"), "mine\nhello\n")
}
