package exchange_test

import (
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

// team returns two machines on which dev follows the same tag.
func team(t *testing.T) (lead, member *daemontest.Machine) {
	lead = daemontest.New(t)
	lead.Publish("dev", "base", "v1")
	member = lead.Colleague()
	member.Pull("dev")
	return lead, member
}

func push(m *daemontest.Machine, replace bool) error {
	opts := dbusapi.PushOptions{RemoteOptions: m.Remote, Replace: replace}
	return m.Wait(m.Transfers.Push(daemontest.User, "dev", opts))
}

func TestDerivedWorkDoesNotReplaceWhatOthersHavePushedSince(t *testing.T) {
	lead, member := team(t)
	member.Commit("dev", "work", "first")
	rig.Check(t, push(member, false))

	lead.Commit("dev", "work", "second")
	daemontest.Refused(t, push(lead, false), dbusapi.TagMoved, "`karapacectl update dev`")
	rig.Check(t, push(lead, true))
}

func TestAPushIsRefusedWhileTheHistoryIsDamagedOrLost(t *testing.T) {
	m := daemontest.New(t)
	m.Publish("dev", "base", "v1")
	m.Commit("dev", "work", "mine")

	rig.WriteFiles(t, m.Store.Root()+"/history", map[string]string{"names/dev.json": "{", "spares/dev.json": "{"})
	daemontest.Refused(t, push(m, false), dbusapi.IntegrityFailure, "verify --repair")

	_, err := m.Catalog.Verify(true)
	rig.Check(t, err)
	daemontest.Refused(t, push(m, false), dbusapi.TagMoved, "is lost")
	rig.Check(t, push(m, true))
}

func TestAPullByIDLeavesANameThatFollowsATag(t *testing.T) {
	lead, member := team(t)
	v1, v2 := member.Env("dev").ID, lead.Publish("dev", "base", "v2")

	member.Pull(v2.String())
	rig.Equal(t, member.Env("dev").ID, v1)
	rig.Equal(t, member.Env(v2.String()).Name, "")

	member.Must(member.Transfers.Pull(daemontest.User, v2.String(),
		dbusapi.PullOptions{RemoteOptions: member.Remote, Name: "dev"}))
	rig.Equal(t, member.Env("dev").ID, v2)
}

func TestATimersPullLeavesCommitsOnTopOfTheTag(t *testing.T) {
	_, m := team(t)
	mine := m.Commit("dev", "work", "mine")

	timer := dbusapi.PullOptions{RemoteOptions: m.Remote, JobOptions: dbusapi.JobOptions{Background: true}}
	m.Must(m.Transfers.Pull(daemontest.User, "dev", timer))
	rig.Equal(t, m.Env("dev").ID, mine)
}
