package versions_test

import (
	"fmt"
	"os"
	"strings"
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

	// What changed is still known when the older version is gone, and under another name.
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

// Release 0.1.0 writes the same store, but for the folder history.
func TestAStoreWithoutAHistoryCanUpdateAndRollBack(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	team.publish(`echo v1 > etc/motd`)
	user.Ctl("pull", "dev", "--remote", team.remote)
	user.Sh("dev", `echo mine > /root/note`)
	user.Commit("--as", "dev")

	rig.Check(t, os.RemoveAll(user.Store+"/history"))
	rig.Equal(t, len(user.log()), 3)

	team.publish(`echo v2 > etc/motd`)
	user.Try("update", "dev").Expect(0, "dev@latest is assumed")
	user.expect(`cat /etc/motd /root/note`, "v2\nmine\n")

	user.Ctl("rollback", "dev", "1")
	user.expect(`cat /etc/motd; ls /root`, "hello\n")
}
