package packing_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/dirremote"
)

// An update is there as a plain copy and as one delta, which release 0.1.0 cannot read.
func TestEveryReleasePullsAnUpdateFromAnOrdinaryDirectory(t *testing.T) {
	rig.EachRelease(t, func(t *testing.T, release rig.Release) {
		dir, today, follower := rig.TempDir(t), rig.NewMachine(t), release.NewMachine(t)
		push(t, today, dir, 0)
		first := pull(t, follower, dir, 0)
		push(t, today, dir, 1)

		update := pull(t, follower, dir, 1)
		rig.Equal(t, update.WireBytes < first.WireBytes/10, release != rig.Release1)
		pull(t, release.NewMachine(t), rig.NewStaticServer(t, dir).URL(), 1)
	})
}

func TestWhoCanReadACompactDirectory(t *testing.T) {
	t.Parallel()
	dir, released, today := rig.TempDir(t), rig.Release1.NewMachine(t), rig.NewMachine(t)
	push(t, released, dir, 0)
	push(t, released, dir, 1)
	today.Try("remote", "compact", dir).Expect(0, "is compact", "0.1.0")

	pull(t, today, rig.NewStaticServer(t, dir).URL(), 0)
	outsider := rig.Release1.NewMachine(t)
	outsider.Try("pull", tagOf(1), "--remote", dir).Expect(1, "missing")
	outsider.Try("verify").Expect(0, "all sound")

	// Its pushes still work and harm nothing, also of a version that is there as a delta.
	push(t, released, dir, 2)
	push(t, released, dir, 0)
	all := map[string]int{tagOf(0): 0, tagOf(1): 1, tagOf(2): 2}
	requireTags(t, dirremote.Dialer(dir), all)
	today.Ctl("remote", "compact", dir)
	requireTags(t, dirremote.Dialer(dir), all)
}

func TestPruneSaysWhatItFrees(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	dir := m.Path("usb")
	m.Try("remote", "prune", dir).Expect(1, "no remote")
	for n := range 3 {
		remotetest.NewUser(t).Publish(dirremote.Dialer(dir), "dev", release(n))
	}

	m.Try("remote", "prune", dir, "--dry-run").Expect(0, "would free", "2 versions")
	before, _ := fileSizes(dir)
	pruned := rig.JSON[dbusapi.PruneResult](m, "remote", "prune", "--keep", "1", dir)
	after, _ := fileSizes(dir)
	rig.Equal(t, len(pruned.Environments), 1)
	rig.Equal(t, int64(pruned.FreedBytes), before-after)

	m.Try("remote", "prune", dir).Expect(0, "freed", "1 version")
	m.Try("remote", "prune", dir).Expect(0, "nothing to free")
	requireTags(t, dirremote.Dialer(dir), map[string]int{"dev": 2})
}

// The kernel refuses a write past a process's limit as it does past FAT32's 4 GiB.
func TestACompactDirectoryFitsADiskThatLimitsFiles(t *testing.T) {
	t.Parallel()
	const limit = 64 << 10
	m := rig.NewMachine(t)
	dir := m.Path("usb")
	m.Ctl("import", releaseTree(t, 0), "dev")
	rig.Check(t, unix.Prlimit(m.Daemon.Cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: limit, Max: limit}, nil))

	m.Try("push", "dev", "--remote", dir).Expect(1, "FAT", "remote compact")
	rig.WriteFiles(t, dir, map[string]string{"karapace.json": `{"part_size": 65536}`})
	m.Ctl("remote", "compact", dir)
	m.Ctl("push", "dev", "--tag", tagOf(0), "--remote", dir)

	_, largest := fileSizes(dir)
	rig.Equal(t, largest, limit)
	pull(t, rig.NewMachine(t), rig.NewStaticServer(t, dir).URL(), 0)
}

// Each round changes a tag, and then kills a prune, a compaction or a push to a compact directory.
func TestKillsWhileADirectoryShrinksBreakNoTag(t *testing.T) {
	t.Parallel()
	k, m, pusher := newKiller(t), rig.NewMachine(t), remotetest.NewUser(t)
	dir := m.Path("usb")
	dial, tags := dirremote.Dialer(dir), map[string]int{}
	m.Ctl("import", releaseTree(t, 5), "dev")

	for range k.kills {
		args := [][]string{
			{"remote", "prune", dir}, {"remote", "compact", dir}, {"push", "--force", "dev", "--remote", dir},
		}[k.random.IntN(3)]

		// Without its mark the directory takes plain copies again, so compacting has work to do.
		if args[1] == "compact" {
			_ = os.Remove(filepath.Join(dir, "karapace.json"))
		}
		tag, n := tagOf(k.random.IntN(3)), k.random.IntN(5)
		pusher.Publish(dial, tag, release(n))
		tags[tag] = n

		k.interrupt(args[1], m.Command("karapacectl", args...))
		m.Daemon.Stop(syscall.SIGKILL)
		m.StartDaemon()

		registry, err := remotetest.Connect(t, dial).Tags(t.Context())
		rig.Check(t, err)
		if _, pushed := registry.Lookup(remotetest.Ref(t, "dev")); pushed {
			tags["dev"] = 5
		}
		requireTags(t, dial, tags)
	}

	m.Ctl("remote", "compact", dir)
	m.Ctl("remote", "prune", dir)
	requireTags(t, dial, tags)
}

func TestAFullDirectoryCanBePrunedAndCompacted(t *testing.T) {
	t.Parallel()
	m, disk, pusher := rig.NewMachine(t), rig.SmallDisk(t, rig.TempDir(t), "4m"), remotetest.NewUser(t)
	dir := disk.Path + "/remote"
	dial := dirremote.Dialer(dir)
	pusher.Publish(dial, tagOf(0), release(0))
	for n := 1; n < 3; n++ {
		pusher.Publish(dial, "dev", release(n))
	}
	tags := map[string]int{tagOf(0): 0, "dev": 2}

	disk.Leave(0)
	m.Try("remote", "prune", dir).Expect(0, "1 version")
	requireTags(t, dial, tags)

	// It gets more and more room, so that it fails at one write after another.
	for pages := 0; ; pages++ {
		disk.Leave(pages)
		result := m.Try("remote", "compact", dir)
		requireTags(t, dial, tags)
		if result.Status == 0 && pages > 0 {
			break
		}
		result.Expect(1, "no space")
	}
	if total, _ := fileSizes(dir); total > releaseSize {
		t.Errorf("the directory takes %d bytes", total)
	}
}
