package versions_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// withPackages is a script that gives a tree a dpkg database of NAME=VERSION words.
func withPackages(packages ...string) string {
	script := "mkdir -p usr/bin var/lib/dpkg; touch usr/bin/apt-get; : > var/lib/dpkg/status\n"
	for _, word := range packages {
		name, version, _ := strings.Cut(word, "=")
		script += fmt.Sprintf(`printf 'Package: %s\nStatus: install ok installed\nArchitecture: all\nVersion: %s\n\n' >> var/lib/dpkg/status`+"\n", name, version)
	}
	return script
}

func TestLogAndDiffTellWhatChanged(t *testing.T) {
	t.Parallel()
	team := newTeam(t, withPackages("curl=1", "old=1"))
	user := team.join()
	v0 := user.id()
	v1 := team.publish(withPackages("curl=2", "jq=1") + `echo HELLO > etc/motd; rm -r data/sub; head -c 50000 /dev/zero > data/new`)
	user.update()

	want := "~ curl 1 -> 2\n+ jq 1\n- old 1\n\nA /data/new\nD /data/sub\nC /etc/motd\nC /var/lib/dpkg/status\n"
	rig.Equal(t, user.Ctl("diff", v0.Short(), "dev"), want)
	rig.Equal(t, user.Ctl("diff", "1", "dev"), want)
	user.Try("diff", "dev", "1").Expect(0, "- jq 1\n", "A /data/sub/b\n")
	user.Try("diff", "dev", "9").Expect(1)

	// What changed is still known when the earlier version is gone, and under another name.
	user.Ctl("gc")
	user.Ctl("rename", "dev", "work")
	log := rig.JSON[[]dbusapi.Version](user.Machine, "log", "work")
	newest, oldest := log[0], log[1]
	rig.Equal(t, fmt.Sprint(len(log), newest.EnvID == v1, newest.Current, oldest.Held, len(newest.Packages)), "2 true true false 3")
	if newest.SizeChange < 45_000 || newest.Tag != "dev@latest" || newest.Remote != team.remote {
		t.Errorf("%+v", newest)
	}
	user.Try("log", "work", "--packages").Expect(0, "1 added, 1 changed, 1 removed", "1 (gone)", "~ curl 1 -> 2")
}

func TestATimerDoesNotUndoARollback(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	v0 := user.id()
	user.Try("rollback", "dev").Expect(1, "no earlier version")

	team.publish(`echo v1 > etc/motd`)
	user.update()
	user.Ctl("rollback", "dev")

	timer := []string{"pull", "--background", "--quiet", "--remote", team.remote, "--", "dev"}
	user.Try(timer...).Expect(0, "rolled back")
	rig.Equal(t, user.update("--background").Status, dbusapi.UpdateDeclined)
	rig.Equal(t, user.id(), v0)

	v2 := team.publish(`echo v2 > etc/motd`)
	user.Ctl(timer...)
	rig.Equal(t, user.id(), v2)
}

func TestRollbacksGoFurtherBackAndFetchWhatGCTook(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	for _, version := range []string{"v1", "v2"} {
		team.publish("echo " + version + " > etc/motd")
		user.update()
	}

	user.Ctl("rollback", "dev")
	user.expect(`cat /etc/motd`, "v1\n")
	user.Ctl("gc")
	user.Try("rollback", "dev").Expect(0, "pulled again")
	user.expect(`cat /etc/motd`, "hello\n")

	user.Ctl("rollback", "dev", "3")
	user.expect(`cat /etc/motd`, "v2\n")
	user.Try("rollback", "dev", "3").Expect(2, "already")
	user.Try("rollback", "dev", "77").Expect(1, "karapacectl log dev")

	user.Ctl("gc")
	rig.RemoveAll(team.remote)
	user.Try("rollback", "dev", "1").Expect(1, "gc has taken version 1")
}

func TestATimerLeavesCommitsUntilTheRemoteHasNews(t *testing.T) {
	t.Parallel()
	user := newTeam(t, ``).join()
	user.commit(`echo mine > /root/note`)
	committed := user.id()

	user.Try("pull", "dev", "--background", "--remote", user.remote).Expect(0, "nothing newer")
	rig.Equal(t, user.id(), committed)

	user.Try("pull", "dev", "--name", "clean", "--remote", user.remote).Expect(0, "karapacectl restore clean base")
}

func TestAStaleMirrorMovesNoName(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	v0 := user.id()
	user.Shell("cp -a " + team.remote + " mirror")
	v1 := team.publish(`echo v1 > etc/motd`)
	user.update()

	user.Try("pull", "dev", "--remote", user.Path("mirror")).Expect(1, "is stale")
	user.Shell("cp mirror/registry.json " + team.remote)
	user.Try("pull", "dev", "--remote", team.remote).Expect(1, "is stale", "--name dev")
	user.Try("update", "dev").Expect(1, "is stale")
	rig.Equal(t, user.id(), v1)

	// What the message advises takes the earlier one all the same.
	user.Ctl("pull", string(v0), "--name", "dev", "--remote", team.remote)
	rig.Equal(t, user.id(), v0)
	user.Ctl("rollback", "dev")

	// A tag that is moved back on purpose is no stale one.
	team.lead.Ctl("push", "dev", "--remote", team.remote)
	rig.Equal(t, team.publish(`echo hello > etc/motd`), v0)
	rig.Equal(t, user.update().EnvID, v0)
}

func TestCommitsAndCachesLeaveNoOlderVersionBehind(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	user.Sh("dev", `mkdir /data/__pycache__; touch /data/__pycache__/json.pyc`)
	team.publish(`echo v1 > etc/motd`)
	user.Ctl("pull", "dev", "--remote", team.remote)

	for i := range 3 {
		user.commit(fmt.Sprintf(`echo %d >> /root/note`, i))
	}
	team.publish(`echo v2 > etc/motd`)
	user.update()
	rig.Equal(t, user.names(), "dev")

	// gzip refuses a file that has another link.
	user.expect(`stat -c %h /data/a; cat /root/note`, "1\n0\n1\n2\n")
	user.Ctl("rollback", "dev")
	user.expect(`stat -c %h /data/a`, "1\n")
}

// upgrade replaces release 0.1.0's programs with today's.
func (m member) upgrade() {
	m.Daemon.Stop(syscall.SIGTERM)
	m.Programs = ""
	m.StartDaemon()
}

func TestAStoreFromTheFirstReleaseCanUpdateAndRollBack(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := member{rig.Desk{Machine: rig.Release1.NewMachine(t), T: t}, team.remote}
	user.Ctl("pull", "dev", "--remote", team.remote)
	team.publish(`echo v1 > etc/motd`)
	user.Ctl("pull", "dev", "--remote", team.remote)
	user.commit(`echo mine > /root/note`)
	user.Sh("dev", `echo loose > /root/other; rm /etc/old`)

	user.upgrade()
	rig.Equal(t, len(user.log()), 3)

	team.publish(`echo v2 > etc/motd`)
	user.push().Expect(1, "karapacectl update dev")
	user.Try("update", "dev").Expect(0, "dev@latest is assumed")
	user.expect(`cat /etc/motd /root/*; test ! -e /etc/old`, "v2\nmine\nloose\n")

	user.Ctl("rollback", "dev", "1")
	user.expect(`cat /etc/motd; ls /root`, "hello\n")
}

func TestLayersAreCarriedWhenNoRecordSaysWhoMadeThem(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	user.commit(`echo mine > /root/note`)
	user.Ctl("gc")
	user.Ctl("save", "dev", "dev.karapace")
	rig.Check(t, os.RemoveAll(user.Store+"/history"))

	elsewhere := member{Desk: rig.Desk{Machine: rig.NewMachine(t), T: t}}
	elsewhere.Ctl("load", user.Path("dev.karapace"))
	team.publish(`echo v1 > etc/motd`)

	for _, m := range []member{user, elsewhere} {
		m.Try("update", "dev").Expect(2, "--remote")
		m.update("--remote", team.remote)
		m.Ctl("gc")
		m.expect(`cat /etc/motd /root/note`, "v1\nmine\n")
	}
}
