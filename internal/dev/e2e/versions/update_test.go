package versions_test

import (
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestAnUpdateCarriesChangesAndLayersAndCanBeUndone(t *testing.T) {
	t.Parallel()
	team := newTeam(t, `printf 'a\nb\nc\nd\n' > etc/app.conf`)
	user := team.join()

	user.Sh("dev", `echo committed > /root/layer; rm /etc/old`)
	user.Commit("--as", "dev")
	user.Sh("dev", `sed -i s/a/mine/ /etc/app.conf; echo loose > /root/note; mkdir -p /app/__pycache__; touch /app/__pycache__/x.pyc`)
	before := user.id()
	v1 := team.publish(`sed -i s/d/theirs/ etc/app.conf; echo v1 > etc/motd`)

	check := user.update("--check")
	if check.Status != dbusapi.UpdateAvailable || check.RemoteID != v1 || check.DownloadBytes == 0 || user.id() != before {
		t.Fatalf("the check: %+v", check)
	}

	update := user.update()
	rig.Equal(t, strings.Join(update.Merged, " ")+conflictsOf(update), "/etc/app.conf")
	if update.WireBytes > 2*check.DownloadBytes+4096 {
		t.Errorf("the check promised %d bytes, and the update took %d", check.DownloadBytes, update.WireBytes)
	}
	user.expect(`cat /etc/motd /etc/app.conf /root/*; test ! -e /etc/old; find /app`, "v1\nmine\nb\nc\ntheirs\ncommitted\nloose\n/app\n")
	rig.Equal(t, user.Ctl("diff", "dev"), "A /app\nC /etc/app.conf\nA /root/note\n")
	rig.Equal(t, user.names(), "dev")
	rig.Equal(t, user.update().Status, dbusapi.UpToDate)

	user.Sh("dev", `echo later > /root/note`)
	back := rig.JSON[dbusapi.RollbackResult](user.Machine, "rollback", "dev")
	rig.Equal(t, back.EnvID, before)
	user.expect(`cat /etc/motd /etc/app.conf /root/note`, "hello\nmine\nb\nc\nd\nloose\n")

	user.Ctl("gc")
	rig.Equal(t, string(user.Snapshots(back.KeptAs)[0].Snapshot), string(back.Snapshot))
	rig.Equal(t, user.Sh(back.KeptAs, `cat /root/note`), "later\n")

	// The update is made afresh from what the user has now.
	user.Sh("dev", `echo again > /root/note`)
	user.update()
	user.expect(`cat /etc/motd /root/note`, "v1\nagain\n")
	user.Ctl("verify")
}

func TestWhatBothSidesChanged(t *testing.T) {
	t.Parallel()
	team := newTeam(t, `mkdir c; cd c
		for name in line gone-there gone-here gone-both mode to-dir same; do echo old > $name; done
		printf 'a\0old' > binary; ln -s old link
		for name in moved to-file emptied dropped mine-to-link; do mkdir $name; echo old > $name/f; echo old > $name/g; done`)
	user := team.join()

	user.Sh("dev", `cd /c
		echo mine > line; echo mine > gone-there; rm gone-here gone-both; chmod 600 mode; echo new > same
		printf 'a\0mine' > binary; ln -sf mine link; echo mine > added
		rm to-dir; mkdir to-dir; echo mine > to-dir/f
		echo mine > moved/added; rm moved/g; echo mine > to-file/added; rm -r emptied; echo mine > dropped/added
		rm -r mine-to-link; ln -s /tmp mine-to-link
		mkdir shut; echo secret > shut/f; ln shut/f shut/g; chmod 0 shut/f; chmod 555 shut; echo odd > "$(printf 'bad\377')"`)
	team.publish(`cd c
		for name in line gone-here mode to-dir added emptied/f emptied/added mine-to-link/f; do echo theirs > $name; done
		rm gone-there gone-both; echo new > same; printf 'a\0theirs' > binary; ln -sf theirs link
		mv moved ../data/moved; ln -s ../data/moved moved; rm -r to-file dropped; echo theirs > to-file`)

	rig.Equal(t, conflictsOf(user.update()), strings.Join([]string{
		"/c/added both-changed /c/added.karapace-new",
		"/c/binary both-changed /c/binary.karapace-new",
		"/c/emptied deleted-by-you",
		"/c/gone-here deleted-by-you /c/gone-here.karapace-new",
		"/c/gone-there deleted-by-update",
		"/c/line both-changed /c/line.karapace-new",
		"/c/link both-changed /c/link.karapace-new",
		"/c/mine-to-link both-changed /c/mine-to-link.karapace-new",
		"/c/to-dir both-changed /c/to-dir.karapace-new",
		"/c/to-file both-changed /c/to-file.karapace-new",
	}, "\n"))

	user.expect(`cd /c; cat line added gone-there to-dir/f to-file/added dropped/* data 2>/dev/null || true`, strings.Repeat("mine\n", 6))
	user.expect(`cd /c; cat line.* added.* gone-here.* to-dir.* to-file.* mine-to-link.*/f mode emptied/*`, strings.Repeat("theirs\n", 8))
	user.expect(`cd /c; readlink link; readlink moved; readlink mine-to-link; ls /data/moved; test ! -e gone-here`,
		"mine\n../data/moved\n/tmp\nadded\nf\n")
	user.expect(`cd /c; stat -c '%a %h' mode shut/f; stat -c %a shut; cat shut/g bad*; grep -c mine binary`, "600 1\n0 2\n555\nsecret\nodd\n1\n")
}

func TestWorkSurvivesSeveralUpdatesAndGC(t *testing.T) {
	t.Parallel()
	team := newTeam(t, `printf '1\n2\n3\n4\n5\n' > etc/list`)
	user := team.join()
	user.Sh("dev", `sed -i s/1/mine/ /etc/list; rm -r /data/sub; touch -d '2020-01-02 03:04:05' /root/stamp`)

	for _, line := range []string{"3", "4", "5"} {
		team.publish("sed -i s/" + line + "/v/ etc/list")
		rig.Equal(t, conflictsOf(user.update()), "")
		user.Ctl("gc")
	}

	user.expect(`cat /etc/list; ls /data; stat -c %Y /root/stamp`, "mine\n2\nv\nv\nv\na\n1577934245\n")
	rig.Equal(t, len(rig.JSON[[]dbusapi.Environment](user.Machine, "list")), 1)
}

func TestAnUpdateFetchesWhatPullsLeftBehind(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()

	for _, name := range []string{"first", "second"} {
		user.Sh("dev", "echo "+name+" > /root/"+name)
		team.publish("echo " + name + " > etc/motd")
		user.Try("pull", "dev", "--remote", team.remote).Expect(0, "karapacectl update dev")
	}
	user.Sh("dev", `echo third > /root/third`)

	rig.Equal(t, user.update("--check").Status, dbusapi.UpdateAvailable)
	rig.Equal(t, user.update().Status, dbusapi.Updated)
	user.expect(`cat /etc/motd /root/*`, "second\nfirst\nsecond\nthird\n")
	rig.Equal(t, user.names(), "dev")
	rig.Equal(t, user.update().Status, dbusapi.UpToDate)
}

func TestNoLeftoversWorkIsLostInAConflict(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	user.Sh("dev", `echo first | tee /etc/motd /data/sub/b`)
	leftover := "dev-" + user.id().Short()
	team.publish(`echo theirs > etc/motd`)
	user.Ctl("pull", "dev", "--remote", team.remote)
	user.Sh("dev", `echo second > /etc/motd; echo edited > /etc/motd.karapace-new; rm -r /data/sub`)

	user.Try("update", "dev").Expect(0, leftover+" stays")
	user.Ctl("gc")
	user.expect(`cat /etc/motd*`, "second\nedited\ntheirs\nfirst\n")
	rig.Equal(t, user.Sh(leftover, `cat /data/sub/b`), "first\n")
	rig.Equal(t, user.update().Status, dbusapi.UpToDate)
}

func TestAnOlderVersionCanBeNamedToCarryItsWork(t *testing.T) {
	t.Parallel()
	user := member{Desk: rig.NewDesk(t)}
	user.Try("update", "dev").Expect(2, "did not come from a remote")
	user.Try("update").Expect(0, "nothing to update")

	user.Sh("dev", `echo mine > /root/note`)
	old := "dev-" + user.id().Short()
	user.Shell(`echo v1 > tree/etc/motd; karapacectl import tree dev`)

	user.Try("update", old).Expect(0, "left behind in "+old)
	user.expect(`cat /etc/motd /root/note`, "v1\nmine\n")
}

func TestARunningEnvironmentIsLeftAloneWithItsDownload(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	before := user.id()
	team.publish(`head -c 300000 /dev/urandom > data/large`)

	shell := user.Background(`echo mine > /root/note; echo ready; sleep 600`)
	user.Try("update", "dev").Expect(1, "is running", "download is kept")
	rig.Equal(t, user.update("--background").Status, dbusapi.UpdateWaiting)
	rig.Equal(t, user.id(), before)

	shell.Stop(syscall.SIGTERM)
	rig.Eventually(t, "the end of the command", func() bool { return user.Inspect("dev").State != "Running" })
	user.Ctl("gc")
	if update := user.update(); update.WireBytes > 20_000 {
		t.Fatalf("it downloaded %d bytes again", update.WireBytes)
	}
	user.expect(`cat /root/note; test -s /data/large`, "mine\n")
}

func TestChangesNeverLeakIntoAnotherName(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	user.Ctl("pull", "dev", "--remote", team.remote, "--name", "twin")
	user.Sh("dev", `echo mine > /root/note`)

	team.publish(`echo v1 > etc/motd`)
	user.Try("update", "dev").Expect(0, "twin has moved with it")
	rig.Equal(t, user.Sh("twin", `cat /etc/motd /root/note`), "v1\nmine\n")

	team.publish(`echo v2 > etc/motd`)
	user.Ctl("pull", "dev", "--remote", team.remote, "--name", "clean")
	user.Ctl("update")
	rig.Equal(t, len(user.Inspect("dev").DependencyLayers), 0)
	user.expect(`cat /etc/motd /root/note`, "v2\nmine\n")
	user.Sh("clean", `test ! -e /root/note`)
}

func TestOneFailureDoesNotStopTheOtherUpdates(t *testing.T) {
	t.Parallel()
	team, other := newTeam(t, ``), newTeam(t, `echo other > etc/motd`)
	user := team.join()
	user.Ctl("pull", "dev", "--remote", other.remote, "--name", "away")
	rig.RemoveAll(other.remote)
	v1 := team.publish(`echo v1 > etc/motd`)

	result := decode[dbusapi.UpdateResult](t, user.Try("update", "--json").Expect(1, "away is as it was").Stdout)
	rig.Equal(t, result.Environments[0].Status+" "+result.Environments[1].Status, "failed updated")
	rig.Equal(t, user.id(), v1)

	user.Ctl("freeze", "dev")
	team.publish(`echo v2 > etc/motd`)
	user.Try("update", "dev").Expect(1, "unfreeze")
}

func TestSnapshotsStayWithTheirVersion(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	user.Sh("dev", `echo draft > /root/note`)
	snapshot, old := user.Commit(), "dev-"+user.id().Short()
	user.Sh("dev", `echo final > /root/note`)

	team.publish(`echo v1 > etc/motd`)
	user.Try("update", "dev").Expect(0, "has snapshots, so it stays as "+old)
	user.Ctl("gc")
	user.Ctl("restore", old, snapshot)

	rig.Equal(t, user.update().Status, dbusapi.UpToDate)
	user.expect(`cat /root/note`, "final\n")
}

func TestADownloadWaitsForItsUpdateAndNoLonger(t *testing.T) {
	rig.PlainStores(t)
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	before := user.id()
	team.publish(`head -c 300000 /dev/urandom > data/large`)

	rig.Equal(t, user.update("--download").Status, dbusapi.UpdateAvailable)
	user.Ctl("gc")
	user.Try("update", "--check").Expect(0, "already downloaded")
	rig.Equal(t, user.id(), before)

	team.publish(`rm data/large; echo v2 > etc/motd`)
	user.update()
	user.Ctl("gc")
	rig.Equal(t, user.Shell("find "+user.Store+"/store/objects -size +100k | wc -l"), "1\n")
}
