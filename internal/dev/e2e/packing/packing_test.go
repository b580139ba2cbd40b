// Package packing_test covers the earlier versions that are kept as deltas: on a client, on a hub and in a directory.
package packing_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}, Released: true}))
}

// timersGC is what karapace-gc.service runs, but for its priority, which would starve it on a busy machine.
var timersGC = []string{"gc", "--older-than", "7d", "--keep-history"}

const treeBytes = 1 << 20

// shelf is a machine with versions of "dev".
type shelf struct {
	*rig.Machine
	t     *testing.T
	ids   []string
	trees []string
}

func (s *shelf) tree(bytes int) string {
	return rig.WriteFiles(s.t, rig.TempDir(s.t), map[string]string{
		"bulk": string(rig.Noise(0, bytes)), "etc/version": fmt.Sprintln(len(s.ids)),
	})
}

// add imports some more versions.
func (s *shelf) add(versions, bytes int) *shelf {
	for range versions {
		tree := s.tree(bytes)
		s.trees = append(s.trees, tree)
		s.ids = append(s.ids, string(rig.JSON[dbusapi.ImportResult](s.Machine, "import", tree, "dev").EnvID))
	}
	return s
}

func newShelf(t *testing.T) *shelf { return &shelf{Machine: rig.NewMachine(t), t: t} }

// states has a letter for each version: named, dropped, packed or "-" for gone.
func (s *shelf) states() (letters string) {
	envs := rig.JSON[[]dbusapi.Environment](s.Machine, "list")
	for _, id := range s.ids {
		switch i := slices.IndexFunc(envs, func(env dbusapi.Environment) bool { return string(env.EnvID) == id }); {
		case i < 0:
			letters += "-"
		case envs[i].Packed:
			letters += "p"
		case envs[i].RefCount == 0:
			letters += "d"
		default:
			letters += "n"
		}
	}
	return letters
}

func (s *shelf) requireExports(n int) {
	s.t.Helper()
	out := rig.TempDir(s.t)
	s.Ctl("export", s.ids[n][:12], out)
	rig.SameTree(s.t, s.trees[n], out)
}

func TestTenVersionsCostLittleMoreThanOne(t *testing.T) {
	t.Parallel()
	s := newShelf(t).add(10, treeBytes)
	s.Try(timersGC...).Expect(0, "removed 0 environments", "packed 9 earlier versions")
	rig.Equal(t, s.states(), "pppppppppn")
	rig.Equal(t, s.Shell("ls "+s.Store+"/store/metadata"), s.ids[9]+"\n")
	if usage := rig.JSON[dbusapi.Usage](s.Machine, "df"); usage.ObjectBytes+usage.PackedBytes > treeBytes*11/10 {
		t.Fatalf("the store has %+v", usage)
	}
	s.Try("df").Expect(0, "Packed versions")
	s.Try("verify").Expect(0, "10 environments", "all sound")
	s.Try("inspect", s.ids[3]).Expect(0, "packed", "1.1 MB")

	s.Ctl("rm", s.ids[4])
	s.requireExports(0)
	s.Ctl("rename", s.ids[2], "old")
	s.Ctl(timersGC...)
	rig.Equal(t, s.states(), "ppnp-ppppn")
	s.requireExports(1)

	// The eighth is the delta of the removed version, which the one before it still needed.
	s.Try("gc", "--dry-run").Expect(0, "would remove 7 environments, 7 layers and 8 objects")
	s.Try("gc").Expect(0, "removed 7 environments, 7 layers and 8 objects")
	rig.Equal(t, s.states(), "--n------n")
	rig.Equal(t, s.Shell("find "+s.Store+"/packed -type f"), "")
}

func TestAPackedVersionKeepsItsChangesAndSnapshots(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	old := string(d.Inspect("dev").EnvID)
	d.Sh("dev", "rm /etc/old; echo work > /work")
	changes := d.Ctl("diff", "dev")
	d.Commit("--as", "dev", "-m", "my work")

	// Once it is rebuilt it is still only history, and is packed again.
	for range 2 {
		d.Try(timersGC...).Expect(0, "packed 1 earlier version")
		d.Try("snapshots", old).Expect(0, "my work")
		d.Ctl("diff", old)
	}
	d.Ctl(timersGC...)
	d.Ctl("rename", old, "before")
	rig.Equal(t, d.Ctl("diff", "before"), changes)
	d.Ctl("verify")
}

func TestRollbackRebuildsAPackedVersionAndCanBeUndone(t *testing.T) {
	t.Parallel()
	s := newShelf(t).add(3, treeBytes)
	requireCurrent := func(n int) {
		t.Helper()
		rig.SameTree(t, s.trees[n], rig.JSON[dbusapi.Details](s.Machine, "inspect", "dev").Rootfs)
	}

	s.Ctl(timersGC...)
	s.Ctl("rollback", "dev", s.ids[0][:12])
	requireCurrent(0)

	// The chain turns round: the later versions are now made from the first.
	s.Ctl(timersGC...)
	rig.Equal(t, s.states(), "npp")
	s.Ctl("rollback", "dev", s.ids[1][:12])
	requireCurrent(1)

	s.Ctl(timersGC...)
	rig.Equal(t, s.states(), "pnp")
	rig.Equal(t, s.Shell("ls "+s.Store+"/images | wc -l"), "1\n")
	s.requireExports(2)
	s.Try("verify").Expect(0, "all sound")
}

func TestARollbackWritesOnlyTheFilesThatDiffer(t *testing.T) {
	t.Parallel()
	s := newShelf(t).add(3, treeBytes)
	bulkAfterRollbackTo := func(n int) os.FileInfo {
		s.Ctl("rollback", "dev", s.ids[n][:12])
		info, err := os.Stat(rig.JSON[dbusapi.Details](s.Machine, "inspect", "dev").Rootfs + "/bulk")
		rig.Check(t, err)
		return info
	}

	first := bulkAfterRollbackTo(0)
	ofPlain := bulkAfterRollbackTo(1)
	s.Ctl(timersGC...)
	ofPacked := bulkAfterRollbackTo(2)
	rig.Equal(t, os.SameFile(first, ofPlain), true)
	rig.Equal(t, os.SameFile(first, ofPacked), true)
}

func TestTheReleasedProgramsOpenAStoreWithPackedVersions(t *testing.T) {
	rig.PlainStores(t)
	t.Parallel()
	s := newShelf(t).add(2, treeBytes)
	s.Ctl(timersGC...)

	s.Daemon.Stop(syscall.SIGTERM)
	s.Programs = rig.Release1.Programs(t)
	s.StartDaemon()
	s.Ctl("gc")
	s.Try("verify").Expect(0, "all sound")

	s.Daemon.Stop(syscall.SIGTERM)
	s.Programs = ""
	s.StartDaemon()
	s.requireExports(0)
}

func TestHistoryKeepsToTheUsersLimits(t *testing.T) {
	t.Parallel()
	s := newShelf(t)
	for n := range 4 {
		// Each has 100 kB that its successor lacks.
		tree := rig.WriteFiles(t, s.tree(treeBytes), map[string]string{"own": string(rig.Noise(uint64(n+1), 100_000))})
		s.ids = append(s.ids, string(rig.JSON[dbusapi.ImportResult](s.Machine, "import", tree, "dev").EnvID))
	}
	limit := func(text string) {
		rig.WriteFiles(t, s.Path(".config/karapace"), map[string]string{"history.toml": text})
	}

	limit(`max_size = "250kB"`)
	s.Ctl(timersGC...)
	rig.Equal(t, s.states(), "-ppn")

	limit(`max_age = "next week"`)
	s.Try(timersGC...).Expect(2, "history.toml", "max_age")
	limit(`max_age = "0"`)
	s.add(1, treeBytes).Ctl(timersGC...)
	rig.Equal(t, s.states(), "----n")
}

func TestTheBaseOfTheNextPushStaysPlain(t *testing.T) {
	t.Parallel()
	s := newShelf(t).add(1, treeBytes)
	s.Ctl("push", "dev", "--remote", s.Path("usb"))
	s.add(2, treeBytes).Ctl(timersGC...)
	rig.Equal(t, s.states(), "dpn")

	rig.Equal(t, rig.JSON[dbusapi.TransferResult](s.Machine, "push", "dev", "--remote", s.Path("usb")).DeltaObjects, 1)
	s.Ctl(timersGC...)
	rig.Equal(t, s.states(), "ppn")
}

func TestALargeVersionIsPackedSoonAfterAnUpdate(t *testing.T) {
	t.Parallel()
	s := newShelf(t).add(2, 9<<20)
	rig.Eventually(t, "the packing", func() bool { return strings.Contains(s.Daemon.Output(), "packed 1 earlier version") })
	rig.Equal(t, s.states(), "pn")
	s.requireExports(0)
}

func TestADamagedDeltaIsNamedAndSparesTheCurrentVersion(t *testing.T) {
	t.Parallel()
	s := newShelf(t).add(2, treeBytes)
	s.Ctl(timersGC...)
	oldest, _ := filepath.Glob(s.Store + "/packed/deltas/*")
	s.add(1, treeBytes).Ctl(timersGC...)
	rig.Check(t, os.Truncate(oldest[0], 100))

	s.Try("verify").Expect(3, oldest[0], "needed by "+s.ids[0][:12], "only earlier versions")
	s.Try("rename", s.ids[0], "old").Expect(3, oldest[0])
	s.Ctl(timersGC...)
	s.requireExports(2)
	s.Try("verify", "--repair").Expect(0, s.ids[0][:12]+" could not be rebuilt", "all sound")
	rig.Equal(t, s.states(), "-pn")
	s.requireExports(1)
}

func TestPullingAVersionAgainMendsItsChain(t *testing.T) {
	t.Parallel()
	s := newShelf(t).add(2, treeBytes)
	usb := s.Path("usb")
	s.Ctl("push", "dev", "--remote", usb)
	s.Ctl(timersGC...)
	before, _ := filepath.Glob(s.Store + "/packed/deltas/*")

	s.add(1, treeBytes).Ctl("push", "dev", "--remote", usb)
	s.Ctl(timersGC...)
	deltas, _ := filepath.Glob(s.Store + "/packed/deltas/*")
	middle := slices.DeleteFunc(deltas, func(path string) bool { return path == before[0] })[0]
	rig.Check(t, os.Truncate(middle, 100))
	s.Try("verify").Expect(3, middle, s.ids[0][:12], s.ids[1][:12])

	s.Ctl("pull", s.ids[1], "--name", "old", "--remote", usb)
	s.Try("verify", "--repair").Expect(0, "all sound")
	rig.Equal(t, s.states(), "pnn")
	s.requireExports(0)
}
