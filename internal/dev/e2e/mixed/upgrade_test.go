package mixed_test

import (
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// A release writes a store, a directory remote and a hub, and is replaced while one of its commands runs.
func TestEverythingGoesOnAfterAnUpgrade(t *testing.T) {
	rig.EachRelease(t, everythingGoesOnAfterAnUpgrade)
}

func everythingGoesOnAfterAnUpgrade(t *testing.T, release rig.Release) {
	rig.Require(t, "bwrap")
	lead, user := release.NewMachine(t), rig.Desk{Machine: release.NewMachine(t), T: t}
	hub, usb := release.StartHub(t, rig.TempDir(t), rig.FreeAddress(t)), rig.TempDir(t)
	tree := rig.BusyboxTree(t, lead)
	publish := func(version string) {
		rig.WriteFiles(t, tree, map[string]string{"etc/version": version, "bulk": string(rig.Noise(1, 2<<20))})
		lead.Ctl("import", tree, "dev")
		lead.Ctl("push", "dev", "--remote", hub.URL())
		lead.Ctl("push", "dev", "--remote", usb)
	}

	user.Ctl("remote", "add", "team", hub.URL())
	for _, version := range []string{"1", "2"} {
		publish(version)
		user.Ctl("pull", "dev")
	}
	user.Sh("dev", "echo saved > /saved")
	snapshot := user.Commit("-m", "before the upgrade")
	user.Sh("dev", "echo unsaved > /unsaved; rm /etc/old")
	command := user.Background("echo ready; until [ -e " + user.Path("go-on") + " ]; do sleep 0.1; done; echo late > /late")

	for _, m := range []*rig.Machine{lead, user.Machine} {
		m.Daemon.Stop(syscall.SIGTERM)
		m.Programs = ""
		m.StartDaemon()
	}
	rig.Equal(t, hub.Stop(syscall.SIGTERM), 0)
	hub = rig.StartHub(t, hub.Dir, hub.Address)

	publish("3")
	rig.Equal(t, user.Inspect("dev").State, dbusapi.Running)
	user.Try("update").Expect(1, "dev is running", "--stop")
	user.Ctl("gc", "--older-than", "7d", "--keep-history")
	user.Shell("touch go-on")
	rig.Equal(t, command.Wait(), 0)

	const work = "cat /etc/version /saved /unsaved /late; [ ! -e /etc/old ]"
	user.Ctl("update")
	rig.Equal(t, user.Sh("dev", work), "3saved\nunsaved\nlate\n")
	user.Ctl("rollback", "dev")
	rig.Equal(t, user.Sh("dev", work), "2saved\nunsaved\nlate\n")
	user.Try("snapshots", "dev").Expect(0, "before the upgrade")
	user.Ctl("restore", "dev", snapshot)
	rig.Equal(t, user.Sh("dev", "cat /saved /etc/old; [ ! -e /unsaved ]"), "saved\nold\n")
	user.Ctl("rollback", "dev")
	rig.Equal(t, user.Sh("dev", "cat /etc/version"), "1")
	user.Try("verify").Expect(0, "all sound")

	lead.Ctl("remote", "prune", usb)
	lead.Shell("karapace-hub gc --grace 0s --data " + hub.Dir + "; karapace-hub verify --data " + hub.Dir)
	for _, remote := range []string{usb, hub.URL()} {
		for _, newcomer := range []*rig.Machine{rig.NewMachine(t), release.NewMachine(t)} {
			newcomer.Ctl("pull", "dev", "--remote", remote)
			requireTree(t, newcomer, "dev", tree)
		}
	}
}

func TestAnUpdateStopsWhatTheReleaseStarted(t *testing.T) {
	rig.EachRelease(t, anUpdateStopsWhatTheReleaseStarted)
}

func anUpdateStopsWhatTheReleaseStarted(t *testing.T, release rig.Release) {
	rig.Require(t, "bwrap")
	lead, user := rig.NewDesk(t), rig.Desk{Machine: release.NewMachine(t), T: t}
	usb := rig.TempDir(t)
	lead.Ctl("push", "dev", "--remote", usb)
	user.Ctl("pull", "dev", "--remote", usb)
	command := user.Background("echo row > /data/rows; rm /data/a; echo ready; exec sleep 1000")

	user.Daemon.Stop(syscall.SIGTERM)
	user.Programs = ""
	user.StartDaemon()
	lead.Shell("echo 2 > tree/etc/version; karapacectl import tree dev; karapacectl push dev --remote " + usb)

	user.Try("volume", "add", "dev", "/data").Expect(1, "running")
	user.Ctl("update", "--stop")
	rig.Equal(t, command.Wait(), 128+int(syscall.SIGTERM))

	user.Ctl("volume", "add", "dev", "/data")
	rig.Equal(t, user.Sh("dev", "cat /etc/version /data/rows; ls /data"), "2\nrow\nrows\nsub\n")
	user.Try("verify").Expect(0, "all sound")
}
