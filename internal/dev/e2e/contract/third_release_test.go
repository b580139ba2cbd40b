package contract_test

import (
	"path/filepath"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
)

// thirdRelease returns a machine with the home that make/record.sh made with 0.3.0, on one of its stores.
func thirdRelease(t *testing.T, store string) *rig.Machine {
	m := rig.NewBareMachine(t)
	fixtures.Extract(t, "released/home-0.3.0.tar.gz", m.Home)
	m.Store = m.Path(store)
	m.Env = append(m.Env, "KARAPACE_STORE="+m.Store)
	m.Shell("cp " + rig.Require(t, "busybox") + " .")
	m.StartBus()
	m.StartDaemon()
	return m
}

func TestTheStoresOfTheThirdReleaseOpen(t *testing.T) {
	for _, store := range []string{".local/share/karapace", "compact"} {
		t.Run(store, func(t *testing.T) { expectThirdReleasesStore(t, thirdRelease(t, store)) })
	}
}

func expectThirdReleasesStore(t *testing.T, m *rig.Machine) {
	inside := func(env, script string) string {
		return m.Ctl("enter", env, "--", m.Path("busybox"), "sh", "-ec", script)
	}

	// The update that was due needs no remote.
	rig.Equal(t, inside("waiting", "cat /version /who"), "3\nwaiting\n")
	m.Try("verify").Expect(0, "all sound")
	m.Try("list").Expect(0, "packed")
	rig.Equal(t, rig.JSON[dbusapi.Usage](m, "df").Compact, filepath.Base(m.Store) == "compact")
	m.Try("log", "dev").Expect(0, "updated: dev@latest", "committed on", "signed by lead@example.org")
	m.Try("inspect", "dev").Expect(0, "/etc/settings.karapace-new")
	m.Try("launcher", "list").Expect(0, "terminal")
	rig.Equal(t, inside("dev", "cat /version /committed /mine /etc/settings /database/rows; [ ! -e /bulk ]"),
		"2\ncommitted\nmine\nmine\nrow\n")
	rig.Equal(t, inside("dev", "ip -o link | wc -l"), "1\n")
	rig.Equal(t, m.Shell("karapacectl export owned - --keep-owners | tar -tv --numeric-owner owned | cut -d' ' -f2"),
		"70/70\n")

	m.Try("build", "project", "--name", "project", "--locked", "--offline").Expect(0, "up to date")
	rig.Equal(t, rig.JSON[dbusapi.Details](m, "inspect", "apart").ContentID,
		rig.JSON[dbusapi.Details](m, "inspect", "project").EnvID)
	for _, name := range []string{"apart", "project"} {
		rig.Equal(t, inside(name, "cat /version /who; ls /database"), "2\n"+name+"\n")
	}

	// The yes to its set-up holds, so each start adds a line.
	rig.Equal(t, m.Shell(`cd /; karapacectl enter container --no-cwd --bind ~/busybox:/bin/sh -- \
		sh -c 'echo $MODE; wc -l </starts'`), "dev\n2\n")

	m.Ctl("rollback", "dev")
	rig.Equal(t, inside("dev", "cat /version /mine /database/rows; wc -l </bulk"), "1\nmine\nrow\n9000\n")
	m.Try("snapshots", "dev").Expect(0, "third")

	m.Ctl("remote", "add", "moved", m.Path("usb"))
	m.Ctl("remote", "trust", "moved", "lead.pub")
	m.Ctl("update", "dev", "--remote", "moved")
	m.Ctl("gc")
	rig.Equal(t, inside("dev", "cat /version /committed /mine /database/rows"), "3\ncommitted\nmine\nrow\n")
	m.Try("verify").Expect(0, "all sound")
}

func TestTheFoldersAndTheFileOfTheThirdReleaseOpen(t *testing.T) {
	home := fixtures.Extract(t, "released/home-0.3.0.tar.gz", rig.TempDir(t))
	for _, folder := range []string{"usb", "compact-usb"} {
		m := rig.NewMachine(t)
		m.Ctl("remote", "add", "team", home+"/"+folder)
		pullEachVersion(t, m, home+"/lead.pub")

		// A first pull of the newest goes along the deltas from the last compressed copy.
		m.Ctl("remote", "prune", "team")
		rig.NewMachine(t).Try("pull", "dev", "--remote", home+"/"+folder).Expect(0, "saved")
	}

	m := rig.NewMachine(t)
	m.Ctl("load", home+"/dev.karapace")
	rig.Equal(t, m.Shell("karapacectl export dev - | tar -xO committed version"), "committed\n2\n")
}

func TestWhatTheThirdReleasesHubStoredOpens(t *testing.T) {
	m := rig.NewMachine(t)
	hub := rig.StartHub(t, fixtures.Extract(t, "released/hub-0.3.0.tar.gz", m.Path("hub")), rig.FreeAddress(t))
	m.Shell("karapace-hub gc --grace 0s --data hub; karapace-hub verify --data hub")

	m.Shell("karapacectl remote add team " + hub.URL() + " --token-stdin <hub/token")
	pullEachVersion(t, m, "hub/lead.pub")
	m.Try("remote", "tags", "--history").Expect(0, "dev@3", "lead")
	m.Try("push", "dev", "--tag", "dev@4").Expect(1, "token")
}
