package work_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

const (
	edits = `echo changed > /etc/motd; rm /etc/old; rm -r /data; mkdir /data; echo new > /data/new; chmod 700 /root; mkdir /empty`
	// survey prints all that a snapshot has to keep.
	survey = `cd /; find bin/sh etc/motd etc/old data root empty odd -exec stat -c '%N %A' {} + 2>&1 | busybox sort; cat etc/motd`
)

func TestDiffListsChanges(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	rig.Equal(t, d.Ctl("--json", "diff", "dev"), "[]\n")
	d.Sh("dev", edits+`; touch "/etc/$(printf 'bad\377\033')"`)
	want := "D /data/a\nA /data/new\nD /data/sub\nA /empty\nA /etc/bad\\xff\\x1b\nC /etc/motd\nD /etc/old\nC /root\n"
	rig.Equal(t, d.Ctl("diff", "dev"), want)
	rig.Equal(t, rig.JSON[[]dbusapi.Change](d.Machine, "diff", "dev")[0], dbusapi.Change{Kind: "deleted", Path: "/data/a"})

	// The mount points of a running command are no changes.
	atRest := d.Commit()
	d.Background("echo ready; exec sleep 100")
	rig.Equal(t, d.Ctl("diff", "dev"), want)
	rig.Equal(t, d.Commit(), atRest)
}

func TestRestoreKeepsDeletionsAndUnsavedWork(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	pristine := d.Sh("dev", survey)
	d.Sh("dev", edits)
	edited, first := d.Sh("dev", survey), d.Commit("-m", "first\x1b")
	d.Sh("dev", "echo unsaved > /etc/motd; touch /etc/old /data/a")
	unsaved := d.Sh("dev", survey)

	restored := rig.JSON[dbusapi.RestoreResult](d.Machine, "restore", "dev", first[:8])
	rig.Equal(t, d.Sh("dev", survey), edited)
	rig.Equal(t, d.Sh("dev", "ls /data"), "new\n")
	d.Ctl("gc")
	d.Ctl("restore", "dev", "base")
	rig.Equal(t, d.Sh("dev", survey), pristine)
	d.Ctl("restore", "dev", string(restored.SavedAs))
	rig.Equal(t, d.Sh("dev", survey), unsaved)

	snapshots := d.Snapshots("dev")
	rig.Equal(t, len(snapshots), 2)
	rig.Equal(t, snapshots[0].Message, "first\x1b")
	d.Try("snapshots", "dev").Expect(0, first[:12], `first\x1b`, "kB", "unsaved changes")
	d.Try("restore", "dev", "ffffffffffff").Expect(1, "no snapshot")
	d.Try("commit", "dev", "-m", strings.Repeat("x", 5000)).Expect(2, "limit")
	rig.Equal(t, d.Shell("cd .local/share/karapace/store; find wal staging -mindepth 1"), "")

	d.Ctl("snapshots", "dev", "--delete", first)
	rig.Equal(t, len(d.Snapshots("dev")), 1)
	rig.Equal(t, fmt.Sprint(rig.JSON[dbusapi.GCResult](d.Machine, "gc").OrphanedObjects), "["+string(snapshots[0].TarHash)+"]")
	d.Ctl("verify")
}

func TestSnapshotFollowsTheFormat(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", edits)
	key, env := d.Commit(), d.Inspect("dev")
	data, err := os.ReadFile(d.Store + "/store/layers/" + key)
	rig.Check(t, err)
	var layer struct {
		Hash, Kind, Parent string
		Tar                string `json:"tar_hash"`
	}
	rig.Check(t, json.Unmarshal(data, &layer))
	rig.Equal(t, layer.Kind+layer.Parent, "Snapshot"+string(env.BaseLayer))
	rig.Equal(t, layer.Hash, store.Sum(fmt.Appendf(nil, "snapshot:%s:%s:%s", env.EnvID, env.BaseLayer, layer.Tar)).String())
	rig.Equal(t, d.Shell("tar tf "+d.Store+"/store/objects/"+layer.Tar), "data/\ndata/.wh..wh..opq\ndata/new\nempty/\netc/\netc/motd\netc/.wh.old\nroot/\n")
	d.Ctl("restore", "dev", layer.Hash)
}

func TestAwkwardFilesSurviveEveryStep(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	rig.Check(t, os.Mkdir(d.Path("tree/lower"), 0o755))
	rig.AwkwardTree(t, d.Path("tree/lower"))
	d.Ctl("import", "tree", "dev")
	d.Sh("dev", `cat /lower/secret; touch /lower/shut/more /lower/read-only/more; rm /lower/read-only/inside`)
	upper := d.Store + "/env/" + string(d.Inspect("dev").EnvID) + "/upper/odd"
	rig.Check(t, os.Mkdir(upper, 0o755))
	want := rig.DescribeTree(t, rig.AwkwardTree(t, upper))
	d.Try("diff", "dev").Expect(0, "A /odd/shut/inside", `A /odd/bad\xffname`, "D /lower/read-only/inside", "/lower/shut/more")

	snapshot := d.Commit()
	d.Ctl("restore", "dev", "base")
	d.Ctl("restore", "dev", snapshot)
	rig.SameLines(t, want, rig.DescribeTree(t, upper))
	rig.Equal(t, len(d.Snapshots("dev")), 1)
	d.Commit("--as", "next")
	rig.Equal(t, d.Sh("next", "stat -c %h /odd/one; ls /lower/read-only"), "3\nmore\n")
	d.Ctl("export", "next", "out")
	rig.SameLines(t, want, rig.DescribeTree(t, d.Path("out/odd")))
	d.Shell("karapacectl rm -f dev; karapacectl rm -f next; karapacectl gc")
	rig.Equal(t, d.Shell("cd .local/share/karapace; find env images store/objects store/layers -mindepth 1"), "")
}

func TestFileNamedLikeAWhiteoutDeletesNothing(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", "echo precious > /etc/.wh.motd")
	rig.Equal(t, d.Ctl("diff", "dev"), "A /etc/.wh.motd\n")
	d.Try("commit", "dev").Expect(2, "etc/.wh.motd", "rename it")
	d.Try("restore", "dev", "base").Expect(2, "nothing was restored", "etc/.wh.motd")
	rig.Equal(t, d.Sh("dev", "cat /etc/motd /etc/.wh.motd"), "hello\nprecious\n")
}

func TestDamagedSnapshotRestoresNothing(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", "echo one > /f")
	snapshot := d.Commit()
	d.Sh("dev", "echo two > /f")
	d.Shell("sed -i s/one/ONE/ " + d.Store + "/store/objects/" + string(d.Snapshots("dev")[0].TarHash))
	d.Try("restore", "dev", snapshot).Expect(3, "does not match")
	rig.Equal(t, d.Sh("dev", "cat /f"), "two\n")
}

func TestKilledRestoreLeavesOneStateOrTheOther(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	fill := `mkdir -p /many; for i in $(busybox seq 1500); do echo %s > /many/$i; done`
	d.Sh("dev", fmt.Sprintf(fill, "old"))
	snapshot := d.Commit()
	d.Sh("dev", fmt.Sprintf(fill, "new"))
	restore := rig.Start(t, d.Command("karapacectl", "restore", "dev", snapshot))
	rig.Eventually(t, "the restore", func() bool {
		staged, _ := os.ReadDir(d.Store + "/store/staging/restore-" + string(d.Inspect("dev").EnvID))
		return len(staged) > 0 || restore.Exited()
	})
	d.Daemon.Stop(syscall.SIGKILL)
	d.StartDaemon()
	state := strings.TrimSpace(d.Sh("dev", "cat /many/* | busybox uniq -c"))
	if state != "1500 new" && (state != "1500 old" || len(d.Snapshots("dev")) != 2) {
		t.Fatalf("found %s", state)
	}
	rig.Equal(t, d.Shell("cd .local/share/karapace/store; find wal staging -mindepth 1"), "")
}

func TestKeepTimes(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Shell("touch -d @1500000000 tree/etc/motd; karapacectl import --keep-times tree dev")
	d.Sh("dev", "touch -d @1600000000 /f")
	timed := d.Commit("--keep-times")
	d.Ctl("restore", "dev", timed)
	rig.Equal(t, len(d.Snapshots("dev")), 1)
	rig.Equal(t, d.Sh("dev", "stat -c %Y /etc/motd /f"), "1500000000\n1600000000\n")
	rig.Equal(t, d.Commit(), timed)
}
