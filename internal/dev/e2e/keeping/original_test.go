package keeping_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
)

func originalDesk(t *testing.T) rig.Desk {
	d := rig.Desk{Machine: rig.NewBareMachine(t), T: t}
	rig.Check(t, os.MkdirAll(d.Store, 0o700))
	fixtures.Extract(t, "original/store-v2.tar.gz", d.Store)
	d.StartDaemon()
	return d
}

func TestTheOriginalFindsItsPackagesAfterRestoringTheBase(t *testing.T) {
	t.Parallel()
	d := originalDesk(t)
	d.Ctl("restore", "dev", "base")
	rig.Equal(t, d.Shell("LC_ALL=C ls -A "+folderOf(d, "dev")+"/upper"), ".karapace-mock\n.pkg-curl\n.pkg-git\n")
}

func TestTheOriginalsEnvironmentRunsWhereverItsImageIs(t *testing.T) {
	t.Parallel()
	author, d := originalDesk(t), rig.Desk{Machine: rig.NewMachine(t), T: t}
	author.Ctl("save", "dev", "dev.karapace")
	d.Ctl("load", author.Path("dev.karapace"))
	d.Try("run", "dev", "--", "true").Expect(1, "lacks that image")

	// The manifest says "rolling".
	image := d.Store + "/images/opensuse-tumbleweed"
	d.Shell("mkdir -p " + image + "; mv " + rig.BusyboxTree(t, d.Machine) + " " + image + "/rootfs")
	rig.Equal(t, d.Sh("dev", "cat /etc/motd; ls /.pkg-git"), "hello\n/.pkg-git\n")

	// As after the store has moved.
	d.Shell("ln -sfn /absent/rootfs " + folderOf(d, "dev") + "/lower")
	d.Ctl("gc")
	rig.Equal(t, d.Sh("dev", "cat /etc/motd"), "hello\n")
}

func TestDeletionsStayWhenTheOriginalRestoresOurSnapshot(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", deleteFiles)
	snapshot, changes := d.Commit(), d.Ctl("diff", "dev")

	// The original unpacks the tar as it is, and renames that over upper.
	restore := "cd " + folderOf(d, "dev") + "; mkdir new; tar xpf ../../store/objects/" + string(d.Snapshots("dev")[0].TarHash) +
		" -C new; test -f new/etc/.wh.old -a -f new/data/.wh..wh..opq; rm -rf upper; mv new upper"
	d.Shell(restore)
	rig.Equal(t, d.Sh("dev", showDeletion), "new\n")

	d.Shell(restore)
	d.Ctl("verify")
	rig.Equal(t, d.Ctl("diff", "dev"), changes)
	rig.Equal(t, d.Commit(), snapshot)
	d.Shell(restore)
	d.Ctl("restore", "dev", "base")
}

func TestAnEmptyFileThatTheUserNamedLikeAWhiteoutDeletesNothing(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", "touch /etc/.wh.motd")
	d.Try("commit", "dev").Expect(2, "etc/.wh.motd")
	rig.Equal(t, d.Sh("dev", "cat /etc/motd /etc/.wh.motd"), "hello\n")
}
