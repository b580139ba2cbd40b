package work_test

import (
	"slices"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestCommitAsSendsOnlyTheChanges(t *testing.T) {
	t.Parallel()
	d, reader, remote := rig.NewDesk(t), rig.Desk{Machine: rig.NewMachine(t), T: t}, rig.TempDir(t)
	d.Ctl("push", "dev", "--remote", remote)
	d.Try("commit", "dev", "--as", "next").Expect(2, "no changes")
	d.Sh("dev", edits)
	d.Try("commit", "dev", "--as", "not valid").Expect(2, "not a valid name")
	d.Commit("--as", "next")
	next := d.Inspect("next")
	rig.Equal(t, next.BaseLayer, d.Inspect("dev").BaseLayer)
	rig.Equal(t, len(next.DependencyLayers), 1)
	rig.Equal(t, rig.JSON[dbusapi.TransferResult](d.Machine, "push", "next", "--remote", remote).MovedObjects, 1)
	reader.Ctl("pull", "next", "--remote", remote)
	rig.Equal(t, reader.Sh("next", survey), d.Sh("dev", survey))
	rig.Equal(t, reader.Ctl("diff", "next"), "")

	// Under its own name, the new version takes over, and the old one is only history.
	reader.Sh("next", "rm /data/new")
	reader.Try("commit", "next", "--as", "next").Expect(0, "is left for gc")
	rig.Equal(t, reader.Sh("next", "ls /data"), "")

	// The snapshots of a removed environment go, although its base layer lives on.
	d.Ctl("gc")
	d.Sh("dev", "touch /only-in-a-snapshot")
	d.Commit()
	d.Ctl("rm", "--force", "dev")
	rig.Equal(t, rig.JSON[dbusapi.GCResult](d.Machine, "gc").RemovedObjects, 1)
	d.Ctl("verify")
}

func TestSnapshotsTravelOnRequest(t *testing.T) {
	t.Parallel()
	d, reader, remote := rig.NewDesk(t), rig.Desk{Machine: rig.NewMachine(t), T: t}, rig.TempDir(t)
	d.Sh("dev", edits)
	snapshot := d.Commit("-m", "for the reader")
	d.Ctl("push", "dev", "--snapshots", "--remote", remote)
	reader.Ctl("pull", "dev", "--remote", remote)
	rig.Equal(t, len(reader.Snapshots("dev")), 0)
	reader.Ctl("pull", "dev", "--snapshots", "--remote", remote)
	rig.Equal(t, slices.Equal(reader.Snapshots("dev"), d.Snapshots("dev")), true)
	reader.Ctl("restore", "dev", snapshot)
	rig.Equal(t, reader.Sh("dev", survey), d.Sh("dev", survey))
}

func TestSaveAndLoadKeepIdentityAndSnapshots(t *testing.T) {
	t.Parallel()
	d, reader := rig.NewDesk(t), rig.Desk{Machine: rig.NewMachine(t), T: t}
	d.Sh("dev", edits)
	snapshot, file := d.Commit("-m", "saved"), reader.Path("dev.karapace")
	d.Ctl("freeze", "dev")
	d.Ctl("save", "dev", file)
	d.Try("save", "dev", file).Expect(2, "exists already")

	reader.Shell(`head -c -20 dev.karapace > short; zstd -dc dev.karapace > plain; head -c 100000 plain > plain-short; sed s/hello/HELLO/ plain > flipped
		tar --delete -f - blobs/Layer/` + snapshot + ` < plain > lacking; echo text > text; mkdir small; touch small/f; tar cf tree.tar small`)
	reader.Try("load", "short").Expect(2, "cut short")
	reader.Try("load", "plain-short").Expect(3, "cut short")
	reader.Try("load", "flipped").Expect(3, "does not match its key")
	reader.Try("load", "lacking").Expect(3, "lacks layer")
	reader.Try("load", "text").Expect(2, "karapacectl save")
	reader.Try("load", "tree.tar").Expect(2, "karapacectl import")
	rig.Equal(t, reader.Ctl("--json", "list"), "[]\n")

	reader.Ctl("import", "small", "dev")
	reader.Try("load", file).Expect(1, "--name")
	reader.Shell("cat dev.karapace | karapacectl load - --name copy")
	rig.Equal(t, reader.Inspect("copy").EnvID, d.Inspect("dev").EnvID)
	rig.Equal(t, reader.Inspect("copy").State, dbusapi.Built)
	rig.Equal(t, slices.Equal(reader.Snapshots("copy"), d.Snapshots("dev")), true)
	reader.Ctl("restore", "copy", snapshot)
	rig.Equal(t, reader.Sh("copy", survey), d.Sh("dev", survey))
	reader.Ctl("verify")
}
