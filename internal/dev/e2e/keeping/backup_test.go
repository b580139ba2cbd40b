package keeping_test

import (
	"os"
	"regexp"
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

// recipes returns the scripts on the page about backups.
func recipes() (scripts []string) {
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(backupPage, -1) {
		scripts = append(scripts, block[1])
	}
	return scripts
}

func TestTheDocumentedBackupIsFaithful(t *testing.T) {
	t.Parallel()
	rig.Require(t, "rsync")
	scripts := recipes()
	rig.Equal(t, len(scripts), 2)
	backUp, putBack := scripts[0], scripts[1]

	d := rig.NewDesk(t)
	fresh := rig.Desk{Machine: rig.NewBareMachine(t), T: t}
	for _, m := range []*rig.Machine{d.Machine, fresh.Machine} {
		m.Env = append(m.Env, "BACKUP="+d.Path("backup"))
	}

	// The second backup meets a file with the same size and time, a new deletion and a deletion that was undone.
	d.Sh("dev", "echo 1 > /same; touch -d @0 /same; rm /etc/motd")
	d.Commit("-m", "first")
	d.Shell(backUp)
	d.Sh("dev", deleteFiles+"; echo 2 > /same; touch -d @0 /same; echo back > /etc/motd; echo secret > /shut; chmod 0 /shut")
	d.Ctl("volume", "add", "dev", "/volume")
	d.Sh("dev", "echo row > /volume/rows")
	d.Shell(backUp)

	fresh.Shell(putBack)
	rig.Equal(t, fresh.Sh("dev", showDeletion+"; cat /same /etc/motd /shut /volume/rows"), "new\n2\nback\nsecret\nrow\n")
	fresh.Try("snapshots", "dev").Expect(0, "first")
}

func TestAPlainCopyIsFaithful(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", deleteFiles)
	rig.Equal(t, copied(d, "cp -a").Sh("dev", showDeletion), "new\n")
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
