package faults_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/durable"
)

// smallDisk mounts a file system of 16 MiB in a namespace of its own, and returns a path that reaches it from here.
func smallDisk(t *testing.T) string {
	dir := rig.TempDir(t)
	holder := rig.Start(t, exec.Command("unshare", "--map-root-user", "--mount", "sh", "-c", `mount -t tmpfs -o size=16m disk "$0" && echo mounted && exec sleep 3600`, dir))
	rig.Eventually(t, "the mount", func() bool { return holder.Exited() || holder.Output() != "" })
	if !strings.HasPrefix(holder.Output(), "mounted") {
		rig.Unavailable(t, "user namespaces are not allowed: "+holder.Output())
	}
	return fmt.Sprintf("/proc/%d/root%s", holder.Cmd.Process.Pid, dir)
}

// fill leaves exactly this many pages free.
func fill(t *testing.T, disk string, pages int) {
	_ = os.Remove(disk + "/ballast")
	free, err := durable.FreeBytes(disk)
	rig.Check(t, err)
	rig.Check(t, os.WriteFile(disk+"/ballast", make([]byte, max(int(free)-pages*os.Getpagesize(), 0)), 0o600))
}

// tryUntilItFits gives a command more and more room, so that it fails at one write after another until it succeeds.
// next says how many pages are free for the following try, and check is called after each failure.
func tryUntilItFits(t *testing.T, m *rig.Machine, disk string, args []string, next func(int) int, check func(pages int)) {
	t.Helper()
	for pages := 0; ; pages = next(pages) {
		fill(t, disk, pages)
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
	m.Store = disk + "/store"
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
		{"import", tree(t, 1, 1), "mine"}, {"pull", "dev@1", "--remote", usb}, {"load", author.Path("saved.karapace")},
		{"rename", "mine", "other"}, {"freeze", "other"}, {"export", "other", disk + "/out"}, {"export", "other", disk + "/out.tar"},
		{"push", "other", "--remote", disk + "/usb"}, {"export", "other", "oci:" + disk + "/image"},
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

	fill(t, disk, 0)
	m.Daemon.Stop(syscall.SIGKILL)
	m.StartDaemon("--store", m.Store)
	m.Try("pull", "dev@0", "--remote", usb, "--name", "again").Expect(1, "make room")
	m.Ctl("rm", "other", "--force")
	fill(t, disk, 0)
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
	m.Store = smallDisk(t) + "/store"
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
	fill(t, disk, 16)
	m.Ctl("export", "dev", disk+"/out.tar", "--detach", "--no-notify")
	rig.Eventually(t, "the failure", func() bool { return strings.Contains(m.Ctl("jobs"), "make room") })
	m.Shell("test ! -s " + disk + "/out.tar")
}
