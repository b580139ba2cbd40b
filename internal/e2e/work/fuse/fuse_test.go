// Package fuse_test covers the fallback to fuse-overlayfs. It keeps root, since
// on test machines often nobody else may open /dev/fuse.
package fuse_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	w "karapace.org/karapace/internal/e2e/work/internal/worktest"
	"karapace.org/karapace/internal/testkit"
)

func TestMain(m *testing.M) {
	os.Exit(testkit.Main(m, testkit.Setup{Programs: []string{"karapaced", "karapacectl"}, KeepRoot: true}))
}

func TestDeletionsSurviveAChangeOfDriver(t *testing.T) {
	testkit.Require(t, "fuse-overlayfs")
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		testkit.Unavailable(t, err.Error())
	}
	testkit.Check(t, device.Close())
	d := w.New(t)
	driver := func() string { return d.Sh("dev", `busybox awk '$2 == "/" { print $3 }' /proc/mounts`) }
	d.Shell("KARAPACE_OVERLAY=fuse karapacectl run dev -- true")
	w.Equal(t, d.Inspect("dev").HasChanges, false)
	first := d.Background("rm /etc/old; rm -r /data; mkdir /data; touch /data/new; echo ready; exec sleep 100")
	w.Equal(t, driver(), "fuse\n")
	want := "D /data/a\nA /data/new\nD /data/sub\nD /etc/old\n"
	w.Equal(t, d.Ctl("diff", "dev"), want)
	snapshot := d.Commit()
	first.Stop(syscall.SIGTERM)
	w.Equal(t, d.Commit(), snapshot)
	// Each server has the upper folder open.
	testkit.Eventually(t, "the end of fuse-overlayfs", func() bool {
		return !strings.Contains(d.Shell("ls -l /proc/[0-9]*/fd 2>&1 || true"), d.Store+"/env")
	})

	d.Ctl("restore", "dev", snapshot)
	w.Equal(t, driver(), "overlay\n")
	w.Equal(t, d.Ctl("diff", "dev"), want)
	list := "ls /data; test ! -e /etc/old"
	w.Equal(t, d.Sh("dev", list), "new\n")
	w.Equal(t, d.Shell("KARAPACE_OVERLAY=fuse karapacectl run dev -- sh -c '"+list+"'"), "new\n")
	d.Ctl("freeze", "dev")
	w.Equal(t, d.Sh("dev", list), "new\n")
}
