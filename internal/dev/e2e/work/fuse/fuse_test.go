// Package fuse_test covers the fallback to fuse-overlayfs, and FUSE inside. It keeps root,
// since on test machines often nobody else may open /dev/fuse.
package fuse_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}, KeepRoot: true}))
}

func requireFUSE(t *testing.T) {
	t.Helper()
	rig.Require(t, "fuse-overlayfs")
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		rig.Unavailable(t, err.Error())
	}
	rig.Check(t, device.Close())
}

func TestDeletionsSurviveAChangeOfDriver(t *testing.T) {
	requireFUSE(t)
	d := rig.NewDesk(t)
	driver := func() string { return d.Sh("dev", `busybox awk '$2 == "/" { print $3 }' /proc/mounts`) }
	d.Shell("KARAPACE_OVERLAY=fuse karapacectl run dev -- true")
	rig.Equal(t, d.Inspect("dev").HasChanges, false)
	first := d.Background("rm /etc/old; rm -r /data; mkdir /data; touch /data/new; echo ready; exec sleep 100")
	rig.Equal(t, driver(), "fuse\n")
	want := "D /data/a\nA /data/new\nD /data/sub\nD /etc/old\n"
	rig.Equal(t, d.Ctl("diff", "dev"), want)
	snapshot := d.Commit()
	first.Stop(syscall.SIGTERM)
	rig.Equal(t, d.Commit(), snapshot)
	// Each server has the upper folder open.
	rig.Eventually(t, "the end of fuse-overlayfs", func() bool {
		return !strings.Contains(d.Shell("ls -l /proc/[0-9]*/fd 2>&1 || true"), d.Store+"/env")
	})

	d.Ctl("restore", "dev", snapshot)
	rig.Equal(t, driver(), "overlay\n")
	rig.Equal(t, d.Ctl("diff", "dev"), want)
	list := "ls /data; test ! -e /etc/old"
	rig.Equal(t, d.Sh("dev", list), "new\n")
	rig.Equal(t, d.Shell("KARAPACE_OVERLAY=fuse karapacectl run dev -- sh -c '"+list+"'"), "new\n")
	d.Ctl("freeze", "dev")
	rig.Equal(t, d.Sh("dev", list), "new\n")
}

func TestMountUnderEnter(t *testing.T) {
	requireFUSE(t)
	d := rig.NewDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{"lower/file": "served\n", "mounted/below": ""})

	// The namespace gives the tests' root, who may open the device, the id of an ordinary user.
	const script = `fuse-overlayfs -o lowerdir=lower mounted; cat mounted/file; fusermount3 -u mounted; ls mounted
		! fusermount3 -uz ~/.local/share/karapace`
	rig.Run(t, d.Command("unshare", "--map-user=1000", "--map-group=1000", "env", "-u", "DBUS_SESSION_BUS_ADDRESS",
		"karapacectl", "enter", "dev",
		"--bind", "/usr:ro", "--bind", "/usr/lib:/lib:ro", "--bind", "/usr/lib64:/lib64:ro",
		"--", "sh", "-ec", script)).Expect(0, "served\nbelow\n", "is not a FUSE mount")
}
