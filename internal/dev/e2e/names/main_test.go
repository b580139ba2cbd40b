// Package names_test covers what belongs to a name, and the guards on it, as users who are not root.
package names_test

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}, Released: true}))
}

// user has a project in the folder "shop", and the remote "team".
type user struct {
	rig.Desk
	remote string
}

func newUser(t *testing.T, remote string) user { return userOn(t, rig.NewMachine(t), remote) }

func userOn(t *testing.T, m *rig.Machine, remote string) user {
	t.Helper()
	u := user{rig.Desk{Machine: m, T: t}, remote}
	rig.BusyboxTree(t, m)
	u.Shell(`for tool in head test; do ln -s busybox tree/bin/$tool; done
		mkdir shop; tar -C tree --mtime @0 --sort name -cf shop/base.tar .`)
	u.Ctl("remote", "add", "team", remote)
	return u
}

// checkOut writes a branch's manifest, which leaves the branch's name in /etc/branch.
func (u user) checkOut(branch string, more ...string) {
	u.T.Helper()
	manifest := "manifest_version = 1\n[base]\nimage = 'base.tar'\n" + strings.Join(more, "\n") +
		"\n[[step]]\nrun = 'echo " + branch + " > /etc/branch'\n"
	rig.WriteFiles(u.T, u.Path("shop"), map[string]string{"karapace.toml": manifest})
}

// build checks a branch out and builds it.
func (u user) build(branch string, flags ...string) rig.Result {
	u.T.Helper()
	u.checkOut(branch)
	return u.Try(append([]string{"build", "shop"}, flags...)...).Expect(0)
}

func (u user) expect(env, script, want string) {
	u.T.Helper()
	rig.Equal(u.T, u.Sh(env, script), want)
}

// in runs karapacectl in a folder of the home.
func (u user) in(folder string, args ...string) rig.Result {
	u.T.Helper()
	command := u.Command("karapacectl", args...)
	command.Dir = u.Path(folder)
	return rig.Run(u.T, command)
}

func (u user) timersGC() { u.T.Helper(); u.Ctl("gc", "--keep-history", "--older-than", "7d") }

func (u user) log(name string) []dbusapi.Version {
	return rig.JSON[[]dbusapi.Version](u.Machine, "log", name)
}

// signs makes a key that signs all the user's pushes to the team, and returns its public half.
func (u user) signs() string {
	u.Shell(rig.Require(u.T, "ssh-keygen") + " -q -t ed25519 -N '' -C lead -f key; karapacectl remote sign team key")
	return u.Path("key.pub")
}

// upgrade replaces a release's programs with today's.
func (u user) upgrade() {
	u.Daemon.Stop(syscall.SIGTERM)
	u.Programs = ""
	u.StartDaemon()
}

// holds reports whether any file below a folder has a text in it.
func holds(dir, text string) bool { return exec.Command("grep", "-rqF", text, dir).Run() == nil }
