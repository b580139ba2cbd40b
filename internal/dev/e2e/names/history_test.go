package names_test

import (
	"fmt"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestANameFollowsItsTagThroughABranchAndBack(t *testing.T) {
	t.Parallel()
	lead := newUser(t, rig.TempDir(t))
	mate := newUser(t, lead.remote)
	publish := func(branch string) { lead.build(branch); lead.Ctl("push", "shop") }
	publish("main")
	mate.Ctl("pull", "shop")

	mate.build("feature")
	mate.Try("update").Expect(0, "nothing new")
	mate.build("main")
	publish("second")
	mate.Ctl("update", "--background")
	mate.expect("shop", "cat /etc/branch", "second\n")

	// A timer leaves a branch's build alone, and the lead's own that is not pushed yet.
	mate.build("feature")
	publish("third")
	lead.build("unpushed")
	for _, u := range []user{mate, lead} {
		u.Ctl("update", "--background")
	}
	lead.expect("shop", "cat /etc/branch", "unpushed\n")
	mate.expect("shop", "cat /etc/branch", "feature\n")
	mate.Ctl("update")
	mate.expect("shop", "cat /etc/branch", "third\n")
}

func TestChangingBranchesLeavesNothingThatGCCannotTake(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	u.build("a")
	for i := range 6 {
		u.Sh("shop", "head -c 2000000 /dev/urandom > /root/data")
		u.build([]string{"b", "a"}[i%2])
	}

	u.Ctl("gc")
	usage := rig.JSON[dbusapi.Usage](u.Machine, "df")
	rig.Equal(t, fmt.Sprint(len(usage.Environments), usage.Environments[0].SnapshotBytes), "1 0")
	u.expect("shop", "stat -c %s /root/data", "2000000\n")
}

// importNoise imports a new version of a name, of which so many bytes are new.
func (u user) importNoise(name string, seed uint64, size int) dbusapi.EnvID {
	dir := rig.WriteFiles(u.T, rig.TempDir(u.T), map[string]string{name: string(rig.Noise(seed, size))})
	return rig.JSON[dbusapi.ImportResult](u.Machine, "import", dir, name).EnvID
}

func (u user) held(name string) (held []bool) {
	for _, version := range u.log(name) {
		held = append(held, version.Held)
	}
	return held
}

func TestEachNameHasItsShareOfHistoryAndAWayBack(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	rig.WriteFiles(t, u.Home, map[string]string{".config/karapace/history.toml": `max_size = "300kB"`})
	for seed := range uint64(3) {
		u.importNoise("small", seed, 20_000)
	}
	for seed := range uint64(3) {
		u.importNoise("big", seed, 600_000)
	}

	u.timersGC()
	rig.Equal(t, fmt.Sprint(u.held("small"), u.held("big")), "[true true true] [true true false]")
	u.Ctl("rm", "big")
	u.timersGC()
	rig.Equal(t, fmt.Sprint(u.held("small")), "[true true true]")
}

func TestLookingAtAPackedVersionWritesNothing(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	id := string(u.importNoise("dev", 1, 20_000))
	u.importNoise("dev", 2, 20_000)
	u.timersGC()
	files := func() string {
		return u.Shell("cd " + u.Store + "; find store packed env history/names -type f | sort")
	}
	before := files()

	for _, command := range []string{"log", "inspect", "snapshots"} {
		u.Ctl(command, id)
	}
	u.Try("rename", id, "dev").Expect(1, "belongs to")
	u.Try("launcher", "add", id).Expect(2)
	rig.Equal(t, files(), before)
}

func TestAPackedVersionWhoseBaseIsGoneIsNotHeld(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	u.importNoise("dev", 1, 20_000)
	u.importNoise("dev", 2, 20_000)
	u.timersGC()
	base := strings.TrimSpace(u.Shell("ls -S " + u.Store + "/store/objects/* | head -1"))
	u.importNoise("dev", 3, 20_000)

	// The original knows nothing of packed versions, and takes what has no ref_count.
	u.Shell(fmt.Sprintf("cd %s; rm -r %s store/metadata/%s env/%[3]s", u.Store, base, u.log("dev")[1].EnvID))
	rig.Equal(t, fmt.Sprint(u.held("dev")), "[true false false]")
	u.Try("verify").Expect(3, base+" is missing")
}

func TestWorkInAnEarlierVersionHasARefCount(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	u.build("main")
	id := string(u.Inspect("shop").EnvID)
	u.build("next")

	u.Sh(id, "true")
	rig.Equal(t, u.Inspect(id).RefCount, 0)
	u.Sh(id, "touch /root/work")
	rig.Equal(t, u.Inspect(id).RefCount, 1)
	snapshot := rig.JSON[dbusapi.CommitResult](u.Machine, "commit", id).Snapshot
	u.Ctl("restore", id, "base")
	u.Ctl("gc")
	rig.Equal(t, u.Inspect(id).RefCount, 1)

	u.Ctl("snapshots", id, "--delete", string(snapshot))
	u.Shell("karapacectl gc; karapacectl gc")
	u.Try("inspect", id).Expect(1)
}

func TestAProjectIsFoundAfterItsFolderMoves(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	u.build("main")
	u.Sh("shop", "touch /root/work")

	u.Shell("mv shop store")
	u.Try("build", "store").Expect(0, "shop (", "is up to date")
	u.Shell("cp -r store elsewhere; rm -r store")
	u.Try("build", "elsewhere").Expect(0, "built elsewhere", "build --name shop")
	u.expect("elsewhere", "ls /root", "")
}

func TestEnterSaysWhenTheManifestHasChanged(t *testing.T) {
	t.Parallel()
	lead := newUser(t, rig.TempDir(t))
	lead.build("main")
	lead.Ctl("push", "shop")
	mate := newUser(t, lead.remote)
	mate.checkOut("main")
	mate.Ctl("pull", "shop")

	for _, u := range []user{lead, mate} {
		warns := func() bool {
			return strings.Contains(u.in("shop", "enter", "--", "true").Expect(0).Stderr, "has changed")
		}
		rig.Equal(t, warns(), false)
		u.checkOut("feature")
		rig.Equal(t, warns(), true)
		u.build("feature")
		rig.Equal(t, warns(), false)
	}
}
