package names_test

import (
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// signedTeam is a lead who has pushed a signed shop, and a teammate who has pulled it with trust.
func signedTeam(t *testing.T, mate *rig.Machine) (user, user) {
	lead := newUser(t, rig.TempDir(t))
	lead.checkOut("main", "[runtime]\nnetwork_isolation = true", "[env]\nMODE = 'strict'")
	lead.Ctl("build", "shop")
	key := lead.signs()
	lead.Ctl("push", "shop")

	follower := userOn(t, mate, lead.remote)
	follower.Ctl("remote", "trust", "team", key)
	return lead, follower
}

func TestAVersionWithoutTheManifestThatItsIDCoversIsRefused(t *testing.T) {
	t.Parallel()
	lead, mate := signedTeam(t, rig.Release2.NewMachine(t))
	rig.Check(t, os.Remove(lead.remote+"/blobs/Object/"+string(lead.Inspect("shop").ManifestHash)))
	newUser(t, lead.remote).Try("pull", "shop").Expect(3, "manifest", "push --force")

	mate.Ctl("pull", "shop")
	mate.upgrade()
	mate.Try("verify").Expect(3, "is missing")
	mate.Try("run", "shop", "--", "true").Expect(3, "pull")

	lead.Ctl("push", "shop")
	mate.Ctl("pull", "shop")
	mate.Try("verify").Expect(0, "all sound")
	mate.expect("shop", "echo $MODE", "strict\n")
}

func TestANameThatCameSignedTakesNothingUnsignedUnasked(t *testing.T) {
	t.Parallel()
	lead, mate := signedTeam(t, rig.NewMachine(t))
	mate.Ctl("pull", "shop")
	signed := mate.Inspect("shop").EnvID

	other := rig.TempDir(t)
	lead.Ctl("push", "shop", "--remote", other)
	lead.build("rogue")
	rogue := rig.JSON[dbusapi.TransferResult](lead.Machine, "push", "shop", "--remote", other).EnvID
	lead.Ctl("push", "shop", "--no-sign")
	mate.Shell("karapacectl remote remove team; karapacectl remote add team " + other)

	refuses := func() {
		t.Helper()
		for _, args := range [][]string{{"pull", "shop"}, {"update", "shop"}, {"update", "shop", "--remote", "team"}} {
			mate.Try(args...).Expect(3, "last came signed", "--allow-unsigned")
		}
		mate.Try("pull", string(rogue)).Expect(0, "stays as it is")
		rig.Equal(t, mate.Inspect("shop").EnvID, signed)
	}
	refuses()
	mate.Ctl("rename", "shop", "work")
	mate.Ctl("rename", "work", "shop")
	refuses()

	mate.Shell("cd " + mate.Store + "/history; echo > names/shop.json; echo > spares/shop.json")
	mate.Try("pull", "shop").Expect(3, "--allow-unsigned")
	mate.Ctl("pull", "shop", "--allow-unsigned")
	mate.expect("shop", "cat /etc/branch", "rogue\n")
}

func TestAPushGuardThatCannotReadItsRecordRefuses(t *testing.T) {
	for name, start := range map[string]func(testing.TB) *rig.Machine{"today": rig.NewMachine, "0.2.0": rig.Release2.NewMachine} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lead := newUser(t, rig.TempDir(t))
			lead.Shell("karapacectl import tree dev; karapacectl push dev")
			mate := userOn(t, start(t), lead.remote)
			mate.Ctl("pull", "dev")
			mate.Sh("dev", "echo mine > /root/note")
			mate.Shell("karapacectl commit dev --as dev; karapacectl gc")
			mate.upgrade()
			lead.Shell("touch tree/new; karapacectl import tree dev; karapacectl push dev")

			mate.Shell("truncate -s -1 " + mate.Store + "/history/names/dev.json")
			mate.Try("push", "dev").Expect(3, "verify --repair")
			mate.Try("verify").Expect(3, "dev.json")
			mate.Try("verify", "--repair").Expect(0, "all sound")
			mate.Try("push", "dev").Expect(1, "karapacectl update dev")

			mate.Ctl("update", "dev", "--remote", "team", "--from", "dev")
			mate.Ctl("push", "dev")
			mate.expect("dev", "cat /new /root/note", "mine\n")
		})
	}
}

func TestVerifyCoversTheFilesBesideTheStore(t *testing.T) {
	t.Parallel()
	_, u := signedTeam(t, rig.NewMachine(t))
	u.Ctl("pull", "shop")
	u.build("next")
	u.Shell("karapacectl launcher add shop; karapacectl log shop")
	u.upgrade()

	for _, pattern := range []string{
		"history/names/*.json", "history/spares/*", "history/packages/*", "launchers.json", "remotes/*.signed",
		"build/*/*", "recent-jobs",
	} {
		paths, _ := filepath.Glob(u.Store + "/" + pattern)
		if len(paths) == 0 {
			t.Fatalf("no file fits %s", pattern)
		}
		rig.Check(t, os.WriteFile(paths[0], []byte("{"), 0o600))
		u.Try("verify").Expect(3, paths[0])
		u.Try("verify", "--repair").Expect(0, "all sound")
		u.Ctl("verify")
	}
}

func TestWhatRemovesOrReplacesNeedsSixDigits(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	u.Ctl("import", "tree", "dev")
	id := string(u.Inspect("dev").EnvID)

	for _, args := range [][]string{
		{"rm", id[:1]}, {"rm", id[:5], "--force"}, {"rename", id[:2], "other"}, {"restore", id[:2], "base"},
		{"push", id[:2]}, {"update", id[:2]}, {"rollback", id[:2]},
	} {
		u.Try(args...).Expect(1, "6 digits")
	}
	u.Ctl("inspect", id[:2])
	u.Ctl("rm", id[:6])
}
