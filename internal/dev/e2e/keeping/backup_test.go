package keeping_test

import (
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

const (
	deleteFiles  = "rm /etc/old; rm -r /data; mkdir /data; echo new > /data/new"
	showDeletion = "ls /data; test ! -e /etc/old"
)

// copied returns a desk whose store a command has made of another's. It is given the two paths.
func copied(d rig.Desk, command string) rig.Desk {
	d.T.Helper()
	other := rig.Desk{Machine: rig.NewBareMachine(d.T), T: d.T}
	rig.Check(d.T, os.MkdirAll(other.Store, 0o700))
	d.Shell(command + " " + d.Store + "/. " + other.Store)
	other.StartDaemon()
	return other
}

func TestTheDocumentedBackupIsFaithful(t *testing.T) {
	t.Parallel()
	rig.Require(t, "rsync")
	d := rig.NewDesk(t)
	d.Sh("dev", deleteFiles)
	rig.Equal(t, copied(d, "cp -a").Sh("dev", showDeletion), "new\n")

	d.Sh("dev", "echo secret > /shut; chmod 0 /shut")
	for _, command := range []string{"unshare -r rsync -aHX --delete --exclude /partial", "unshare -r cp -a"} {
		backup := copied(d, command)
		backup.Try("verify").Expect(0, "all sound")
		rig.Equal(t, backup.Sh("dev", showDeletion+"; cat /shut"), "new\nsecret\n")
	}
}

func TestACopyThatLostDeletionsIsNoticedAndMended(t *testing.T) {
	t.Parallel()
	rig.Require(t, "rsync")
	d := rig.NewDesk(t)
	d.Sh("dev", deleteFiles)

	// The first skips devices, and the second attributes too.
	for command, lost := range map[string]string{"rsync -aHX": "lost 1 of", "rsync -a": "lost 2 of"} {
		backup := copied(d, command)
		backup.Try("verify").Expect(3, lost, "/etc/old")
		backup.Try("run", "dev", "--", "true").Expect(3, "verify --repair")
		backup.Try("commit", "dev").Expect(3, lost)

		backup.Try("verify", "--repair").Expect(0, "deletions back")
		rig.Equal(t, backup.Sh("dev", showDeletion), "new\n")
	}
}

func TestAnUpperThatIsGoneIsNoFreshStart(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", "echo work > /work")
	upper := folderOf(d, "dev") + "/upper"
	rig.Check(t, os.Rename(upper, d.Path("elsewhere")))

	d.Try("run", "dev", "--", "true").Expect(3, "upper is missing")
	d.Try("rm", "dev").Expect(1, "has changes")
	rig.Check(t, os.Mkdir(upper, 0o755))
	d.Try("verify").Expect(3, "it held changes")

	d.Shell("rmdir " + upper + "; mv elsewhere " + upper)
	rig.Equal(t, strings.TrimSpace(d.Sh("dev", "cat /work")), "work")
}
