package faults_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func smallDisk(t *testing.T) rig.Disk { return rig.SmallDisk(t, rig.TempDir(t), "16m") }

// tryUntilItFits gives a command more and more room, so that it fails at one write after another until it succeeds.
// next says how many pages are free for the following try, and check is called after each failure.
func tryUntilItFits(t *testing.T, m *rig.Machine, disk rig.Disk, args []string, next func(int) int, check func(pages int)) {
	t.Helper()
	for pages := 0; ; pages = next(pages) {
		disk.Leave(pages)
		result := m.Try(args...)
		if result.Status == 0 {
			if pages == 0 {
				t.Errorf("%v worked on a full disk, so nothing was tested", args)
			}
			return
		}

		result.Expect(1, "make room")
		check(pages)
	}
}

func TestAFullDiskLosesNothing(t *testing.T) {
	t.Parallel()
	author, m, disk := rig.NewMachine(t), rig.NewBareMachine(t), smallDisk(t)
	usb := author.Path("usb")
	for n := range 2 {
		author.Ctl("import", tree(t, 0, n), "dev")
		author.Ctl("push", "dev", "--tag", fmt.Sprint("dev@", n), "--remote", usb)
	}
	author.Ctl("import", tree(t, 2, 0), "saved")
	author.Ctl("save", "saved", "saved.karapace")
	m.Store = disk.Path + "/store"
	m.StartBus()
	m.StartDaemon("--store", m.Store)
	m.Ctl("pull", "dev@0", "--remote", usb)
	m.Ctl("import", tree(t, 1, 0), "mine")
	upper := m.Store + "/env/" + string(rig.JSON[dbusapi.Details](m, "inspect", "dev").EnvID) + "/upper"
	rig.WriteFiles(t, upper, map[string]string{"work": "first"})
	snapshot := string(rig.JSON[dbusapi.CommitResult](m, "commit", "dev").Snapshot)
	rig.WriteFiles(t, upper, map[string]string{"work": "second"})
	state := func() string { return m.Ctl("list", "--json") + strings.Join(rig.DescribeTree(t, upper), "\n") }

	for _, args := range [][]string{
		{"restore", "dev", snapshot}, {"commit", "dev", "--exclude", "work"}, {"commit", "dev", "--as", "derived"},
		{"import", tree(t, 1, 1), "mine"}, {"volume", "add", "dev", "/data"},
		{"pull", "dev@1", "--remote", usb}, {"rollback", "dev", "--keep-work"}, {"load", author.Path("saved.karapace")},
		{"rename", "mine", "other"}, {"freeze", "other"}, {"export", "other", disk.Path + "/out"}, {"export", "other", disk.Path + "/out.tar"},
		{"push", "other", "--remote", disk.Path + "/usb"}, {"export", "other", "oci:" + disk.Path + "/image"},
	} {
		before := state()
		next := func(pages int) int { return pages + 1 + pages/rig.Scaled(2, 8) }
		tryUntilItFits(t, m, disk, args, next, func(pages int) {
			m.Ctl("verify")
			if left := m.Shell("find " + m.Store + "/store/{wal,staging} -mindepth 1"); left != "" || state() != before {
				t.Fatalf("%v with %d pages free left %q, and changed\n%s\nto\n%s", args, pages, left, before, state())
			}
		})
	}

	disk.Leave(0)
	m.Daemon.Stop(syscall.SIGKILL)
	m.StartDaemon("--store", m.Store)
	m.Try("pull", "dev@0", "--remote", usb, "--name", "again").Expect(1, "make room")
	m.Ctl("rm", "other", "--force")
	disk.Leave(0)
	if freed := rig.JSON[dbusapi.GCResult](m, "gc").FreedBytes; freed < 900_000 {
		t.Errorf("gc freed %d bytes", freed)
	}
	m.Ctl("verify")
}

func TestAPullThatCannotFitFailsBeforeItDownloads(t *testing.T) {
	t.Parallel()
	author, m, hub := rig.NewMachine(t), rig.NewBareMachine(t), rig.NewHub(t)
	author.Ctl("import", rig.WriteFiles(t, rig.TempDir(t), map[string]string{"big": string(rig.Noise(1, 10<<20))}), "dev")
	author.Ctl("push", "dev", "--remote", hub.URL())
	m.Store = smallDisk(t).Path + "/store"
	m.StartBus()
	m.StartDaemon("--store", m.Store)
	m.Try("pull", "dev", "--remote", hub.URL()).Expect(1, "more than is free")
	if size := m.Shell("find " + m.Store + "/ -size +100k"); size != "" {
		t.Errorf("it downloaded %s", size)
	}
	m.Ctl("pull", "dev", "--remote", hub.URL(), "--no-unpack")
}

func TestADetachedExportThatFailsLeavesNoPartOfATar(t *testing.T) {
	t.Parallel()
	m, disk := rig.NewMachine(t), smallDisk(t)
	m.Ctl("import", tree(t, 0, 0), "dev")
	disk.Leave(16)
	m.Ctl("export", "dev", disk.Path+"/out.tar", "--detach", "--no-notify")
	rig.Eventually(t, "the failure", func() bool { return strings.Contains(m.Ctl("jobs"), "make room") })
	m.Shell("test ! -s " + disk.Path + "/out.tar")
}
