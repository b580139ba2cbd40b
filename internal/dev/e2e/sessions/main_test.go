// Package sessions_test covers living in an environment, as a user who is not root and has a subordinate id range.
package sessions_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	flag.Parse()
	if isBenchmarking() {
		benchmarkDebian.Prepare()
	} else {
		rig.SharedDebian.Prepare()
	}

	startListeningThread()

	os.Exit(rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}, Released: !isBenchmarking()}))
}

// desk is a machine whose sessions are stopped when the test ends.
type desk struct{ rig.Desk }

func newEmptyDesk(t testing.TB) desk {
	t.Helper()
	rig.RequireRange(t)
	d := desk{rig.Desk{Machine: rig.NewMachine(t), T: t}}
	t.Cleanup(func() {
		for _, env := range rig.JSON[[]dbusapi.Environment](d.Machine, "list") {
			d.Try("stop", string(env.EnvID), "--timeout", "0s")
		}
	})

	return d
}

// newDesk has the environment "dev": all of busybox, and the user db beside root.
func newDesk(t testing.TB) desk {
	t.Helper()
	d := newEmptyDesk(t)
	d.Ctl("import", smallTree(t, d.Machine), "dev")

	return d
}

func smallTree(t testing.TB, m *rig.Machine) string {
	t.Helper()
	tree := rig.WriteFiles(t, rig.BusyboxTree(t, m), map[string]string{
		"etc/passwd": "root:x:0:0::/root:/bin/sh\ndb:x:70:71::/data:/bin/sh\n",
		"etc/group":  "root:x:0:\ndb:x:71:\n",
	})
	for _, tool := range strings.Fields(m.Shell("busybox --list")) {
		_ = os.Symlink("busybox", filepath.Join(tree, "bin", tool)) // Some are there already.
	}
	rig.Check(t, syscall.Chmod(tree+"/tmp", 0o1777))

	return tree
}

// withoutRange hides newuidmap from the machine's commands, which leaves them one user.
func (d desk) withoutRange() {
	others := rig.TempDir(d.T)
	d.Shell("ln -s $(type -P karapacectl karapaced find) " + others)
	d.Env = append(d.Env, "PATH="+others)
}

func (d desk) enterCommand(script string, flags ...string) *exec.Cmd {
	args := append([]string{"enter", "dev"}, flags...)
	return d.Command("karapacectl", append(args, "--", "sh", "-ec", script)...)
}

// enter runs a script, which must succeed, as the user in "dev", and returns its output.
func (d desk) enter(script string, flags ...string) string {
	d.T.Helper()
	return rig.Run(d.T, d.enterCommand(script, flags...)).Expect(0).Stdout
}

// run is enter for the closed door.
func (d desk) run(script string, flags ...string) string {
	d.T.Helper()
	args := append([]string{"run", "dev"}, flags...)

	return d.Ctl(append(args, "--", "sh", "-ec", script)...)
}

// start runs karapacectl in the background, and waits until its command prints "ready".
func (d desk) start(args ...string) *rig.Process {
	d.T.Helper()
	process := rig.Start(d.T, d.Command("karapacectl", args...))
	rig.Eventually(d.T, "the command", func() bool {
		ended := process.Exited()
		ready := strings.Contains(process.Output(), "ready")
		if ended && !ready {
			d.T.Fatalf("the command ended: %s", process.Output())
		}
		return ready
	})

	return process
}

// hostTools are flags that lend a small environment the host's programs.
func hostTools(flags ...string) []string {
	return append(flags, "--bind", "/usr:ro", "--bind", "/usr/lib:/lib:ro", "--bind", "/usr/lib64:/lib64:ro")
}

// in runs a command in another folder, spelt as a shell would have it.
func (d desk) in(dir string, command *exec.Cmd) rig.Result {
	d.T.Helper()
	command.Dir, command.Env = dir, append(slices.Clone(command.Env), "PWD="+dir)

	return rig.Run(d.T, command)
}

// service is a script's way to leave a command running, as a daemon does.
func service(command string) string {
	return fmt.Sprintf("setsid %s </dev/null >/dev/null 2>&1 &", command)
}

func (d desk) state() dbusapi.State { return d.Inspect("dev").State }

func (d desk) awaitBuilt() {
	d.T.Helper()
	rig.Eventually(d.T, "the state Built", func() bool { return d.state() == dbusapi.Built })
}

// keeper returns the host's id of process 1 of the one session, or 0.
func (d desk) keeper() (pid int) {
	records, _ := filepath.Glob(d.Store + "/env/*/session.pid") // The pattern is sound.
	for _, path := range records {
		record, _ := os.ReadFile(path)
		_, _ = fmt.Sscan(string(record), &pid)
	}

	return pid
}

func (d desk) killSession() {
	d.T.Helper()
	keeper := d.keeper()
	if keeper == 0 {
		d.T.Fatal("there is no session to kill")
	}
	rig.Check(d.T, syscall.Kill(keeper, syscall.SIGKILL))
}

// requireOwnStore ends the test unless the user could delete every file in the store.
func (d desk) requireOwnStore() {
	d.T.Helper()
	search := fmt.Sprintf("find %s ! -uid %d -print -o -type d ! -readable -prune", d.Store, os.Getuid())
	rig.Equal(d.T, d.Shell(search), "")
}
