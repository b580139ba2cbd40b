package names_test

import (
	"fmt"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

const token = "npm_secret_token"

// converge gives shop, with a token among its changes, the content of another name.
func (u user) converge() {
	u.build("main")
	u.Sh("shop", "echo "+token+" > /root/.npmrc")
	u.build("next", "--name", "trial")
	u.build("next", "--name", "shop")
}

func TestTwoNamesOfOneContentKeepTheirWorkApartAndAtHome(t *testing.T) {
	t.Parallel()
	lead := newUser(t, rig.TempDir(t))
	lead.converge()
	lead.expect("shop", "cat /root/.npmrc", token+"\n")
	lead.expect("trial", "test ! -e /root/.npmrc; echo trial > /root/own", "")

	key := lead.signs()
	pushed := rig.JSON[dbusapi.TransferResult](lead.Machine, "push", "shop", "--snapshots")
	rig.Equal(t, holds(lead.remote, token), false)
	rig.Equal(t, pushed.EnvID, lead.Inspect("trial").EnvID)
	rig.Equal(t, lead.Inspect("shop").ContentID, pushed.EnvID)

	mate := newUser(t, lead.remote)
	mate.Ctl("remote", "trust", "team", key)
	mate.Ctl("pull", "shop")
	mate.expect("shop", "cat /etc/branch; ls -A /root", "next\n")

	// Nothing that leaves the content as it is brings the two together.
	for _, args := range [][]string{{"pull", "shop"}, {"update", "shop"}, {"build", "shop"}, {"gc"}, {"verify"}} {
		lead.Ctl(args...)
		lead.expect("shop", "ls -A /root", ".npmrc\n")
	}
	lead.Ctl("rename", "shop", "work")
	lead.build("next", "--name", "shop")
	lead.expect("shop", "ls -A /root", "")
	lead.expect("trial", "ls -A /root", "own\n")

	// Its snapshots travel as those of the version that everybody knows.
	lead.Sh("work", "rm /root/.npmrc; echo shared > /root/tip")
	snapshot := rig.JSON[dbusapi.CommitResult](lead.Machine, "commit", "work", "-m", "a tip").Snapshot
	lead.Ctl("save", "work", "work.karapace")
	mate.Ctl("load", lead.Path("work.karapace"), "--name", "shop")
	mate.Ctl("restore", "shop", string(mate.Snapshots("shop")[0].Snapshot))
	mate.expect("shop", "cat /root/tip", "shared\n")
	rig.Equal(t, fmt.Sprint(len(lead.Snapshots("trial")), lead.Snapshots("work")[0].Snapshot == snapshot), "0 true")
}

func TestALayerThatTheSecondReleaseMadeOfChangesNeedsAYes(t *testing.T) {
	t.Parallel()
	lead := userOn(t, rig.Release2.NewMachine(t), rig.TempDir(t))
	lead.converge()
	lead.upgrade()

	refused := func(name string) {
		t.Helper()
		lead.Try("push", name).Expect(1, "never committed", "--allow-uncommitted")
		lead.Try("save", name, "file").Expect(1, "never committed")
		lead.Try("export", name, "oci:image").Expect(1, "never committed")
		lead.Try("export", name, "docker://"+rig.FreeAddress(t)+"/image").Expect(1, "never committed")
		lead.Try("export", name, "owned.tar", "--keep-owners").Expect(1, "never committed")
		rig.Equal(t, holds(lead.remote, token), false)
	}
	refused("shop")
	lead.build("later")
	lead.Sh("shop", "touch /root/more")
	lead.Ctl("commit", "shop", "--as", "derived")
	refused("shop")
	refused("derived")
	lead.Ctl("push", "trial")

	lead.Ctl("push", "shop", "--allow-uncommitted")
	lead.Ctl("push", "shop")
}

func TestSnapshotsThatKarapaceMadeStayAtHome(t *testing.T) {
	for name, start := range map[string]func(testing.TB) *rig.Machine{"today": rig.NewMachine, "0.2.0": rig.Release2.NewMachine} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := userOn(t, start(t), rig.TempDir(t))
			u.build("main")
			u.Sh("shop", "echo "+token+" > /root/.npmrc")
			u.build("next")
			u.build("main")
			u.Sh("shop", "touch /root/more")
			u.Ctl("restore", "shop", "base")
			u.Sh("shop", "echo meant > /root/tip")
			u.Ctl("commit", "shop")
			u.upgrade()

			u.Try("push", "shop", "--snapshots").Expect(0, "stay here")
			rig.Equal(t, fmt.Sprint(holds(u.remote, token), holds(u.remote, "meant")), "false true")
			u.Try("save", "shop", "file").Expect(0, "with 1 snapshot")
		})
	}
}
