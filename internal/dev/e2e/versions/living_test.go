package versions_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// untilStopped writes its last words only if it is ended cleanly.
const untilStopped = `trap 'echo saved > /root/last; exit' TERM HUP; echo ready; sleep 600 & wait`

func TestStopEndsTheSessionCleanlyAndUpdates(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	shell := user.Background(untilStopped)

	rig.Equal(t, user.update("--stop").Status, dbusapi.UpToDate)
	rig.Equal(t, shell.Exited(), false)

	team.publish(`echo v1 > etc/motd`)
	user.Try("update", "dev").Expect(1, "--stop", "--when-stopped")
	user.Try("update", "dev", "--stop", "--when-stopped").Expect(2, "only one")
	user.Try("update", "dev", "--stop").Expect(0, "updated dev", "stopped dev")
	user.expect(`cat /etc/motd /root/last`, "v1\nsaved\n")
}

func TestWhenStoppedUpdatesAtTheEndOfTheSessionWithoutTheRemote(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	before, shell := user.id(), user.Background(untilStopped)
	v1 := team.publish(`echo v1 > etc/motd`)

	user.update("--when-stopped")
	user.update("--unschedule")
	rig.Equal(t, user.Inspect("dev").UpdateScheduled, false)

	rig.Equal(t, user.update("--when-stopped").Status, dbusapi.UpdateScheduled)
	rig.RemoveAll(team.remote)
	user.Ctl("gc")
	user.Ctl("rename", "dev", "renamed")
	user.Try("inspect", "renamed").Expect(0, "follows when the session ends", string(before))
	rig.Equal(t, user.Sh("renamed", `cat /etc/motd`), "hello\n") // It joins the session.

	shell.Stop(syscall.SIGTERM)
	rig.Eventually(t, "the update", func() bool { return user.Inspect("renamed").EnvID == v1 })
	rig.Equal(t, user.Sh("renamed", `cat /etc/motd /root/last`), "v1\nsaved\n")
	rig.Equal(t, user.Inspect("renamed").UpdateScheduled, false)
}

func TestAScheduledUpdateComesBeforeTheNextSession(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()

	for n, endSession := range []func(*rig.Process){
		func(*rig.Process) { user.Ctl("stop", "dev") },
		func(shell *rig.Process) {
			user.Daemon.Stop(syscall.SIGKILL)
			shell.Stop(syscall.SIGKILL)
			user.StartDaemon()
			user.Ctl("stop", "dev")
		},
	} {
		shell := user.Background(`head -c 20000000 /dev/zero > /root/slow; echo ready; sleep 600`)
		team.publish(fmt.Sprint("echo ", n, " > etc/motd"))
		user.update("--when-stopped")

		endSession(shell)
		user.expect(`cat /etc/motd; test -s /root/slow`, fmt.Sprintln(n))
	}
}

func TestAScheduledUpdateThatCannotBeAppliedKeepsNobodyOut(t *testing.T) {
	t.Parallel()
	team := newTeam(t, pythonAt("3.11"))
	user := team.join()
	user.Background(untilStopped)
	team.publish(pythonAt("3.13"))

	user.update("--when-stopped")
	user.Sh("dev", makeVenv)
	user.Ctl("stop", "dev")

	user.expect(`readlink /usr/bin/python3`, "python3.11\n")
	user.Try("inspect", "dev").Expect(0, "would strand /root/venv")
	user.update("--allow-stranding")
	rig.Equal(t, user.Inspect("dev").UpdateProblem, "")
}

func TestACheckShowsWhatTheUpdateBrings(t *testing.T) {
	t.Parallel()
	rig.Require(t, "ssh-keygen")
	installed := func(packages string) string {
		return `mkdir -p var/lib/dpkg; printf 'Package: %s\nVersion: %s\nStatus: install ok installed\n\n' ` +
			packages + ` > var/lib/dpkg/status`
	}

	for kind, remote := range map[string]string{"directory": rig.TempDir(t), "hub": rig.NewHub(t).URL()} {
		team := newTeamOn(t, remote, installed("libssl 1 old 1 same 1"))
		user := team.join()
		user.Sh("dev", `printf 'Package: mine\nVersion: 1\nStatus: install ok installed\n' >> /var/lib/dpkg/status`)

		team.publish(installed("libssl 2 new 1 same 1"))
		team.lead.Shell(`ssh-keygen -q -t ed25519 -N '' -C lead@example.org -f key
			karapacectl push dev --sign key --remote ` + remote)
		user.Shell(fmt.Sprintf(`karapacectl remote add team %s; karapacectl remote trust team %s`, remote,
			team.lead.Path("key.pub")))

		user.Try("update", "--check").Expect(0, "signed by lead@example.org", "B to download, 3 packages changed",
			"\n~ libssl 1 -> 2\n+ new 1\n- old 1\n")
		if check := user.update("--check"); check.DownloadBytes == 0 {
			t.Errorf("a check has downloaded from a %s", kind)
		}
	}
}

func TestACheckDoesNotMakeUpASize(t *testing.T) {
	t.Parallel()
	plain := rig.PlainServer(rig.TempDir(t))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodHead {
			plain.ServeHTTP(w, r)
			return
		}
		// The original's server answers HEAD with a length of 0.
		answer := httptest.NewRecorder()
		plain.ServeHTTP(answer, r)
		w.Header().Set("Content-Length", "0")
		w.WriteHeader(answer.Code)
	}))
	t.Cleanup(server.Close)

	team := newTeamOn(t, server.URL, ``)
	user := team.join()
	team.publish(`echo v1 > etc/motd`)

	user.Try("update", "--check").Expect(0, "the size of the download is unknown", "--download shows its packages")
	rig.Equal(t, user.update("--check").DownloadUnknown, true)
	rig.Equal(t, user.update("--download").PackagesKnown, true)
}

func TestInspectListsConflictsUntilTheyAreSettled(t *testing.T) {
	t.Parallel()
	const odd = `"$(printf 'odd\377')"`
	team := newTeam(t, `cd etc; echo old | tee a b kept dropped `+odd)
	user := team.join()
	open := func() string { return conflictsOf(dbusapi.EnvironmentUpdate{Conflicts: user.Inspect("dev").Conflicts}) }

	user.Sh("dev", `cd /etc; echo mine | tee a b kept dropped `+odd)
	team.publish(`cd etc; echo theirs | tee a b ` + odd + `; rm kept dropped`)
	rig.Equal(t, conflictsOf(user.update()), open())
	rig.Equal(t, len(user.Inspect("dev").Conflicts), 5)

	user.Sh("dev", `cd /etc; rm a.karapace-new odd*new dropped`)
	const left = "/etc/b both-changed /etc/b.karapace-new\n/etc/kept deleted-by-update"
	user.Try("inspect", "dev").Expect(0, "/etc/b: you both changed it")

	// They last through further updates, a commit and GC.
	team.publish(`echo v2 > etc/motd`)
	user.update()
	user.Commit("--as", "dev")
	user.Ctl("gc")
	rig.Equal(t, open(), left)

	user.Sh("dev", `rm /etc/b.karapace-new`)
	rig.Equal(t, open(), "/etc/kept deleted-by-update")
	user.update("--settle")
	rig.Equal(t, open(), "")
}

func TestALayerThatYouPushedComesBackAfterTheTagIsReplaced(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user, mate := team.join(), team.join()

	user.commit(`echo mine > /root/mine`)
	user.Ctl("push", "dev", "--remote", team.remote)
	mate.update()
	mate.commit(`echo theirs > /root/theirs`)
	mate.Ctl("push", "dev", "--remote", team.remote)
	user.update()

	for _, version := range []string{"v1", "v2"} {
		team.publish("echo " + version + " > etc/motd")
		user.update()
		user.expect(`cat /etc/motd /root/*`, version+"\nmine\n")
	}
}

func TestAnUpdateThatCopiesALotSuggestsAVolume(t *testing.T) {
	t.Parallel()
	team := newTeam(t, ``)
	user := team.join()
	user.Sh("dev", `mkdir -p /var/lib/db/deep; head -c 100000000 /dev/zero > /var/lib/db/deep/rows`)
	team.publish(`echo v1 > etc/motd`)

	user.Try("update", "dev").Expect(0, "`karapacectl volume add dev /var/lib/db`")
}
