package rig

import (
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
)

// Desk is a machine on which the environment "dev" has been imported from the folder "tree".
type Desk struct {
	*Machine
	T testing.TB
}

// BusyboxTree makes a root file system of busybox and a few files in the machine's folder "tree".
func BusyboxTree(t testing.TB, m *Machine) string {
	t.Helper()
	Require(t, "busybox")
	if exec.Command("unshare", "--map-root-user", "--mount", "true").Run() != nil {
		Unavailable(t, "this user cannot make namespaces")
	}
	WriteFiles(t, m.Path("tree"), map[string]string{"etc/motd": "hello\n", "etc/old": "old\n", "data/a": "a\n", "data/sub/b": "b\n"})
	m.Shell(`mkdir -p tree/bin tree/tmp tree/root; cp "$(command -v busybox)" tree/bin; ln -s busybox tree/bin/sh`)
	m.Shell(`for tool in cat chmod chown env find id ln ls mkdir mkfifo nslookup rm sleep stat touch true tty; do ln -s busybox tree/bin/$tool; done`)
	return m.Path("tree")
}

// NewDesk returns a desk with a bus and a daemon.
func NewDesk(t testing.TB) Desk {
	t.Helper()
	d := Desk{NewMachine(t), t}
	d.Ctl("import", BusyboxTree(t, d.Machine), "dev")
	return d
}

// Sh runs a script, which must succeed, in an environment, and returns its output.
func (d Desk) Sh(env, script string) string {
	d.T.Helper()
	return d.Ctl("run", env, "--", "sh", "-ec", script)
}

// Background starts a script in "dev", and waits until it prints "ready".
func (d Desk) Background(script string) *Process {
	d.T.Helper()
	process := Start(d.T, d.Command("karapacectl", "run", "dev", "--", "sh", "-c", script))
	Eventually(d.T, "the command", func() bool {
		if process.Exited() {
			d.T.Fatalf("the command ended: %s", process.Output())
		}
		return strings.Contains(process.Output(), "ready")
	})
	return process
}

// Inspect describes an environment.
func (d Desk) Inspect(env string) dbusapi.Details {
	d.T.Helper()
	return JSON[dbusapi.Details](d.Machine, "inspect", env)
}

// Commit makes a snapshot of "dev" and returns it.
func (d Desk) Commit(flags ...string) string {
	d.T.Helper()
	return string(JSON[dbusapi.CommitResult](d.Machine, append([]string{"commit", "dev"}, flags...)...).Snapshot)
}

// Snapshots lists an environment's snapshots.
func (d Desk) Snapshots(env string) []dbusapi.Snapshot {
	d.T.Helper()
	return JSON[[]dbusapi.Snapshot](d.Machine, "snapshots", env)
}

// Equal ends the test unless two values are equal.
func Equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got:\n%v\nwant:\n%v", got, want)
	}
}
