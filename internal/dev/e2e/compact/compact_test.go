// Package compact_test tries the store that keeps each file once. `make test-compact` runs the other suites on one.
package compact_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}, Released: true}))
}

// A version has that many files of that size. It differs from the one before in two of them.
const files, fileSize = 12, 100_000

func version(t testing.TB, n int) string { return versionOfSize(t, n, fileSize) }

func versionOfSize(t testing.TB, n, size int) string {
	content := map[string]string{"version": fmt.Sprint(n)}
	for i := range files {
		seed := uint64(i)
		if i == n {
			seed += 100
		}
		content[fmt.Sprintf("dir%d/file%d", i%3, i)] = string(rig.Noise(seed, size))
	}
	return rig.WriteFiles(t, rig.TempDir(t), content)
}

// publish pushes trees to a remote as dev@0, dev@1 and so on.
func publish(t *testing.T, remote string, trees ...string) {
	author := rig.NewMachine(t)
	for n, tree := range trees {
		author.Ctl("import", tree, "dev")
		author.Ctl("push", "dev", "--tag", fmt.Sprint("dev@", n), "--remote", remote)
	}
}

func usage(m *rig.Machine) dbusapi.Usage { return rig.JSON[dbusapi.Usage](m, "df") }

func rootfs(m *rig.Machine) string { return rig.JSON[dbusapi.Details](m, "inspect", "dev").Rootfs }

// requireHolds reads an environment through its tars.
func requireHolds(t *testing.T, m *rig.Machine, env, tree string) {
	t.Helper()
	out := rig.TempDir(t) + "/out"
	m.Ctl("export", env, out)
	rig.SameTree(t, tree, out)
}

// plainObjects returns the store's objects, each of which must be a file with its hash as its name.
func plainObjects(t *testing.T, root string) (keys []string) {
	t.Helper()
	paths, _ := filepath.Glob(root + "/store/objects/*")
	for _, path := range paths {
		data, err := os.ReadFile(path)
		rig.Check(t, err)
		rig.Equal(t, store.Sum(data).String(), filepath.Base(path))
		keys = append(keys, filepath.Base(path))
	}
	return keys
}

func TestAStoreIsTurnedCompactAndBack(t *testing.T) {
	rig.PlainStores(t)
	m, usb, tree := rig.NewMachine(t), rig.TempDir(t), rig.AwkwardTree(t, version(t, 0))
	publish(t, usb, tree)
	m.Ctl("pull", "dev@0", "--remote", usb)
	before, plain := usage(m), plainObjects(t, m.Store)
	m.Try("df").Expect(0, "compact would free")

	done := rig.JSON[dbusapi.CompactStoreResult](m, "compact")
	after := usage(m)
	if done.FreedBytes != before.ObjectBytes-after.ObjectBytes || after.ObjectBytes > before.ObjectBytes/20 ||
		math.Abs(float64(before.CompactSavesBytes)/float64(done.FreedBytes)-1) > 0.02 {
		t.Errorf("before: %+v\ndone: %+v\nafter: %+v", before, done, after)
	}
	rig.Equal(t, after.Compact && after.CompactSavesBytes == 0, true)
	rig.Equal(t, after.Environments[0].LayerBytes, before.Environments[0].LayerBytes)

	m.Ctl("gc")
	m.Ctl("verify")
	requireHolds(t, m, "dev", tree)
	other := rig.NewMachine(t)
	for _, remote := range []string{rig.TempDir(t), rig.NewHub(t).URL()} {
		m.Ctl("push", "dev", "--remote", remote)
		fresh := rig.TempDir(t)
		other.Ctl("pull", "dev", "--remote", remote, "--store", fresh)
		rig.SameLines(t, plain, plainObjects(t, fresh))
	}

	// A store that has lost its version file is still known for what it is.
	m.Daemon.Stop(syscall.SIGTERM)
	rig.Check(t, os.Remove(m.Store+"/store/version"))
	m.StartDaemon()
	rig.Equal(t, usage(m).Compact, true)

	m.Ctl("compact", "--undo")
	m.Ctl("gc")
	rig.SameLines(t, plain, plainObjects(t, m.Store))
	rig.Equal(t, m.Shell("cat "+m.Store+"/store/version"), "{\n  \"format_version\": 2\n}")
}

func TestEarlierReleasesRefuseItUntilItIsTurnedBack(t *testing.T) {
	rig.EachRelease(t, func(t *testing.T, release rig.Release) {
		m, usb, tree := rig.NewMachine(t), rig.TempDir(t), version(t, 0)
		m.Ctl("import", tree, "dev")
		m.Ctl("push", "dev", "--remote", usb)
		m.Ctl("pull", "dev", "--remote", usb)
		m.Ctl("compact")
		m.Daemon.Stop(syscall.SIGTERM)

		old := rig.Run(t, m.Command(release.Programs(t)+"/karapaced", "--idle-timeout", "1s"))
		if old.Status == 0 || !strings.Contains(old.Stderr, "upgrade Karapace") {
			t.Fatalf("%+v", old)
		}

		m.StartDaemon()
		m.Ctl("compact", "--undo")
		m.Daemon.Stop(syscall.SIGTERM)
		m.Programs = release.Programs(t)
		m.StartDaemon()
		m.Ctl("verify")
		requireHolds(t, m, "dev", tree)
	})
}

func TestVersionsComeAndGoWithOneCopyOfEachFile(t *testing.T) {
	m, usb := rig.NewMachine(t), rig.TempDir(t)
	trees := []string{version(t, 0), version(t, 1), version(t, 2)}
	publish(t, usb, trees...)
	m.Ctl("compact")
	requireOneCopy := func() {
		t.Helper()
		m.Ctl("gc", "--older-than", "7d", "--keep-history")
		m.Ctl("verify")
		if u := usage(m); u.ObjectBytes+u.TreeBytes+u.PackedBytes > (files+5)*fileSize {
			t.Fatalf("%+v", u)
		}
	}

	var ids []string
	for n := range trees {
		pulled := rig.JSON[dbusapi.TransferResult](m, "pull", fmt.Sprint("dev@", n), "--remote", usb)
		ids = append(ids, string(pulled.EnvID))
		rig.SameTree(t, trees[n], rootfs(m))
		rig.Equal(t, m.Shell("find "+rootfs(m)+" -type f -links +1"), "")
	}
	requireHolds(t, m, ids[0], trees[0]) // Its files have moved twice.
	requireOneCopy()

	m.Ctl("rollback", "dev", ids[0])
	requireOneCopy()
	for n, id := range ids {
		requireHolds(t, m, id, trees[n])
	}

	// An archived environment needs no tree, but its files are there.
	m.Ctl("archive", "dev")
	m.Ctl("gc")
	requireHolds(t, m, "dev", trees[0])
	m.Ctl("rm", "--force", "dev")
	m.Ctl("gc")
	rig.Equal(t, usage(m).ObjectBytes+usage(m).TreeBytes, 0)
}

func TestALargeTarGoesSoonAfterItsPull(t *testing.T) {
	m, hub, tree := rig.NewMachine(t), rig.NewHub(t), versionOfSize(t, 0, 1_500_000)
	publish(t, hub.URL(), tree)
	m.Ctl("compact")

	m.Ctl("pull", "dev@0", "--remote", hub.URL())
	client := m.Client()
	rig.Eventually(t, "the tar to go", func() bool {
		u, err := client.Usage(t.Context())
		return err == nil && u.ObjectBytes < fileSize
	})
	requireHolds(t, m, "dev", tree)
}

func TestLittleRoomIsEnough(t *testing.T) {
	rig.PlainStores(t)
	m, usb, tree := rig.NewBareMachine(t), rig.TempDir(t), version(t, 0)
	publish(t, usb, tree)
	disk := rig.SmallDisk(t, rig.TempDir(t), "8m")
	m.Store = disk.Path + "/store"
	m.StartBus()
	m.StartDaemon("--store", m.Store)
	m.Ctl("pull", "dev@0", "--remote", usb)
	plain := plainObjects(t, m.Store)
	// A fresh daemon does nothing in the background, which would take room at odd moments.
	m.Daemon.Stop(syscall.SIGTERM)
	m.StartDaemon("--store", m.Store)

	for pages := 0; ; pages++ {
		disk.Leave(pages)
		result := m.Try("compact")
		requireHolds(t, m, "dev", tree)
		if result.Status == 0 {
			break
		}
		if result.Expect(1, "make room"); pages > 8 {
			t.Fatal("it needs more room than the tar's headers take")
		}
	}

	disk.Leave(files * fileSize / 2 / os.Getpagesize())
	m.Try("compact", "--undo").Expect(1, "more than is free")
	rig.Equal(t, usage(m).Compact, true)
	disk.Leave(files*fileSize/os.Getpagesize() + 12)
	m.Ctl("compact", "--undo")
	rig.SameLines(t, plain, plainObjects(t, m.Store))
}
