package contract_test

import (
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
)

// The fixture has a store with aliases, a dropped version, changes, a snapshot and
// a derived environment; the remotes' file; a directory remote with a delta; and a saved file.
func TestWhatTheFirstReleaseWroteOpens(t *testing.T) {
	m := rig.NewBareMachine(t)
	fixtures.Extract(t, "released/home-0.1.0.tar.gz", m.Home)
	m.StartBus()
	m.StartDaemon()
	m.Try("verify").Expect(0, "3 environments", "all sound")
	m.Try("list").Expect(0, "dev, twin", "derived", "Frozen", "(dropped)")
	m.Try("remote", "list").Expect(0, "team", "https://hub.example.org")
	m.Try("diff", "dev").Expect(0, "unsaved")
	snapshots := rig.JSON[[]dbusapi.Snapshot](m, "snapshots", "dev")
	if len(snapshots) == 0 || snapshots[0].Message != "first" {
		t.Fatalf("the snapshots are %+v", snapshots)
	}
	m.Ctl("restore", "dev", string(snapshots[0].Snapshot))
	m.Try("gc").Expect(0, "removed 1 environment")
	m.Ctl("export", "derived", "out")
	if got := m.Shell("cat out/version out/note"); got != "2\nwork\n" {
		t.Errorf("derived holds %q", got)
	}

	other := rig.NewMachine(t)
	other.Ctl("pull", "dev@1", "--remote", m.Path("usb"))
	other.Try("pull", "dev@2", "--remote", m.Path("usb")).Expect(0, "as a delta")
	loader := rig.NewMachine(t)
	loader.Ctl("load", m.Path("dev.karapace"))
	loader.Try("snapshots", "dev").Expect(0, "first")
}

// The fixture has a store with a history, a packed version, carried changes, a snapshot, a launcher and a build;
// that build's project; a compact directory with three signed versions; their public key; and a saved file.
func TestWhatTheSecondReleaseWroteOpens(t *testing.T) {
	m := rig.NewBareMachine(t)
	fixtures.Extract(t, "released/home-0.2.0.tar.gz", m.Home)
	m.StartBus()
	m.StartDaemon()
	content := func() string { return m.Shell("karapacectl export dev - | tar -xO note version") }

	m.Try("verify").Expect(0, "3 environments", "all sound")
	m.Try("list").Expect(0, "packed", "dev", "project")
	m.Try("log", "dev").Expect(0, "updated: dev@latest", "signed by lead@example.org")
	m.Try("remote", "trust", "usb").Expect(0, "lead@example.org")
	m.Try("launcher", "list").Expect(0, "terminal")
	m.Try("snapshots", "dev").Expect(0, "second")
	m.Try("build", "project", "--name", "project", "--locked", "--offline").Expect(0, "b7df87f9ee22", "up to date")

	m.Ctl("rollback", "dev")
	rig.Equal(t, content(), "built\n1\n")
	m.Try("diff", "dev").Expect(0, "A /mine")

	m.Ctl("remote", "add", "moved", m.Path("usb"))
	m.Ctl("remote", "trust", "moved", "lead.pub")
	m.Ctl("update", "dev", "--remote", "moved")
	rig.Equal(t, content(), "built\n3\n")
	// The name "project" has that version too, and stays without the change.
	m.Try("diff", "dev").Expect(0, "A /mine")
	rig.Equal(t, m.Ctl("diff", "project"), "")

	other := rig.NewMachine(t)
	other.Ctl("remote", "add", "team", m.Path("usb"))
	pullEachVersion(t, other, m.Path("lead.pub"))
	other.Ctl("load", m.Path("dev.karapace"), "--name", "loaded")
	other.Try("snapshots", "loaded").Expect(0, "second")
}

// The fixture has the same three versions, packed and with no plain copies, and an account with a token that only reads.
func TestWhatTheSecondReleasesHubStoredOpens(t *testing.T) {
	m := rig.NewMachine(t)
	hub := rig.StartHub(t, fixtures.Extract(t, "released/hub-0.2.0.tar.gz", m.Path("hub")), rig.FreeAddress(t))
	m.Shell("karapace-hub gc --grace 0s --data hub; karapace-hub verify --data hub")

	m.Shell("karapacectl remote add team " + hub.URL() + " --token-stdin <<<kpt_4bmtgskkwdvo_DHBJADVTCBD2A3SC3JH76KVIPH")
	pullEachVersion(t, m, "hub/lead.pub")
	m.Try("remote", "tags", "--history").Expect(0, "dev@3", "writer")
	m.Try("push", "dev", "--tag", "dev@4").Expect(1, "token")
}

// pullEachVersion uses the remote "team".
func pullEachVersion(t *testing.T, m *rig.Machine, key string) {
	m.Ctl("remote", "trust", "team", key)
	for _, version := range []string{"1", "2", "3"} {
		m.Try("pull", "dev@"+version).Expect(0, "signed by lead@example.org")
		rig.Equal(t, m.Shell("karapacectl export dev - | tar -xO version"), version+"\n")
	}
}
