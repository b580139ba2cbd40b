package work_test

import (
	"slices"
	"testing"

	"karapace.org/karapace/dbusapi"
	w "karapace.org/karapace/internal/e2e/work/internal/worktest"
	"karapace.org/karapace/internal/rig"
	"karapace.org/karapace/internal/testkit"
)

func TestCommitAsSendsOnlyTheChanges(t *testing.T) {
	t.Parallel()
	d, reader, remote := w.New(t), w.Desk{Machine: rig.NewMachine(t), T: t}, testkit.TempDir(t)
	d.Ctl("push", "dev", "--remote", remote)
	d.Try("commit", "dev", "--as", "next").Expect(2, "no changes")
	d.Sh("dev", edits)
	d.Try("commit", "dev", "--as", "not valid").Expect(2, "not a valid name")
	d.Commit("--as", "next")
	next := d.Inspect("next")
	w.Equal(t, next.BaseLayer, d.Inspect("dev").BaseLayer)
	w.Equal(t, len(next.DependencyLayers), 1)
	w.Equal(t, rig.JSON[dbusapi.TransferResult](d.Machine, "push", "next", "--remote", remote).MovedObjects, 1)
	reader.Ctl("pull", "next", "--remote", remote)
	w.Equal(t, reader.Sh("next", survey), d.Sh("dev", survey))
	w.Equal(t, reader.Ctl("diff", "next"), "")

	// Under its own name, the new version takes over and the old one stays.
	reader.Sh("next", "rm /data/new")
	reader.Try("commit", "next", "--as", "next").Expect(0, "stays as next-"+next.ShortID)
	w.Equal(t, reader.Sh("next", "ls /data"), "")

	// The snapshots of a removed environment go, although its base layer lives on.
	d.Ctl("gc")
	d.Sh("dev", "touch /only-in-a-snapshot")
	d.Commit()
	d.Ctl("rm", "--force", "dev")
	w.Equal(t, rig.JSON[dbusapi.GCResult](d.Machine, "gc").RemovedObjects, 1)
	d.Ctl("verify")
}

func TestSnapshotsTravelOnRequest(t *testing.T) {
	t.Parallel()
	d, reader, remote := w.New(t), w.Desk{Machine: rig.NewMachine(t), T: t}, testkit.TempDir(t)
	d.Sh("dev", edits)
	snapshot := d.Commit("-m", "for the reader")
	d.Ctl("push", "dev", "--snapshots", "--remote", remote)
	reader.Ctl("pull", "dev", "--remote", remote)
	w.Equal(t, len(reader.Snapshots("dev")), 0)
	reader.Ctl("pull", "dev", "--snapshots", "--remote", remote)
	w.Equal(t, slices.Equal(reader.Snapshots("dev"), d.Snapshots("dev")), true)
	reader.Ctl("restore", "dev", snapshot)
	w.Equal(t, reader.Sh("dev", survey), d.Sh("dev", survey))
}
