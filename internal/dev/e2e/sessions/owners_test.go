package sessions_test

import (
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// makeOwned leaves files that the host's user could neither read nor delete.
const makeOwned = `mkdir -m 700 /db; head -c 300000 /dev/zero > /db/rows; touch /db/tool /db/roots; ln /db/rows /db/twin
	chown db:db /db /db/rows /db/tool; chmod 600 /db/rows; chmod 6755 /db/tool; chown :db /data/a`

const (
	listOwned = "stat -c '%n %U:%G %a' /db /db/* /data/a"
	owned     = "/db db:db 700\n/db/roots root:root 644\n/db/rows db:db 600\n/db/tool db:db 6755\n/db/twin db:db 600\n" +
		"/data/a root:db 644\n"
	ownedChanges = "C /data/a\nA /db\nA /db/roots\nA /db/rows\nA /db/tool\nA /db/twin\n"
)

func TestOwnersLastThroughCommitRestorePushAndPull(t *testing.T) {
	t.Parallel()
	d, reader, remote := newDesk(t), newEmptyDesk(t), rig.TempDir(t)
	d.run("umask 022; " + makeOwned)
	d.requireOwnStore()
	rig.Equal(t, d.run(listOwned), owned)
	rig.Equal(t, d.run("wc -c < /db/rows; id -un", "--user", "db"), "300000\ndb\n")

	snapshot := d.Commit("--as", "next")
	d.Ctl("restore", "dev", "base")
	d.Ctl("restore", "dev", snapshot)
	rig.Equal(t, d.run(listOwned), owned)

	d.Ctl("push", "next", "--remote", remote)
	reader.Ctl("pull", "next", "--name", "dev", "--remote", remote)
	rig.Equal(t, reader.run(listOwned), owned)
	rig.Equal(t, reader.Ctl("diff", "dev"), "")

	// A file of the environment keeps its owner when it is written, and can be given back to root.
	reader.run("echo more >> /db/rows", "--user", "db")
	reader.run("chown 0:0 /db/tool")
	rig.Equal(t, reader.run("stat -c %U /db /db/rows /db/tool"), "db\ndb\nroot\n")
	reader.requireOwnStore()
	reader.Ctl("verify")
}

// There are enough of them for several threads, which each may meet the same file under another name.
func TestManyLinkedFilesKeepOwnerAndMode(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.run(`mkdir /a; cd /a; seq 300 | xargs touch; chown db:db *; chmod 6750 *
		for twin in b c d; do cp -al /a /$twin; done`)
	for range 3 {
		d.requireOwnStore()
		rig.Equal(t, d.run("stat -c '%U:%G %a' /[abcd]/* | uniq -c | xargs"), "1200 db:db 6750\n")
	}
}

func TestCommandsWorkOnARunningOrKilledSession(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.enter("umask 022; sudo sh -ec '" + makeOwned + "'; sudo -u db " + service("sleep 1000"))
	check := func() string {
		t.Helper()
		rig.Equal(t, d.Ctl("diff", "dev"), ownedChanges)
		if size := rig.JSON[dbusapi.Usage](d.Machine, "df").ChangeBytes; size < 300000 {
			t.Fatalf("df counts %d bytes of changes", size)
		}
		d.Ctl("gc")
		d.Ctl("verify")
		return d.Commit()
	}
	running := check()

	d.killSession()
	d.awaitBuilt()
	d.requireOwnStore()
	rig.Equal(t, check(), running)
	rig.Equal(t, d.run(listOwned), owned)

	// As after a power cut, the daemon is not there to see it.
	d.enter(service("sleep 1000"))
	d.Daemon.Stop(syscall.SIGKILL)
	d.killSession()
	d.StartDaemon()
	d.awaitBuilt()
	d.requireOwnStore()
	d.Ctl("rm", "--force", "dev")
	d.Ctl("gc")
	rig.Equal(t, d.Shell("ls -A "+d.Store+"/env"), "")
}

func TestWithNoRangeThereIsOneUser(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Try("doctor").Expect(0, "a command runs in a sandbox", "can have 65537 users")
	d.run("umask 022; " + makeOwned)

	path := d.Env
	d.withoutRange()
	d.Try("doctor").Expect(0, "newuidmap is not on PATH", "only one user", "install the uidmap package")
	rig.Equal(t, d.run("touch /new; chown db /new; stat -c %U /new /db/rows"), "root\nroot\n")
	rig.Equal(t, d.run("id -un; echo $HOME; echo more >> /db/rows", "--user", "db"), "db\n/data\n")
	d.Try("run", "dev", "--user", "nobody", "--", "true").Expect(1, `no user "nobody"`)

	// The owners were only out of sight.
	d.Env = path
	rig.Equal(t, strings.Count(d.run(listOwned), "db:db"), 4)
}

func TestAnImportKeepsOwnersWhenAsked(t *testing.T) {
	t.Parallel()
	rig.Require(t, "umoci")
	d := newEmptyDesk(t)
	smallTree(t, d.Machine)
	d.Shell(`chmod 700 tree/data; tar -C tree --owner 0 --group 0 --exclude data -cf tree.tar .
		tar -C tree --owner 70 --group 71 -rf tree.tar data
		umoci init --layout image; umoci new --image image:v1; umoci raw add-layer --image image:v1 tree.tar
		karapacectl new --image oci:image`)
	const look = "stat -c %u:%g /etc/motd /data /data/sub/b"

	d.Ctl("import", "tree.tar", "plain")
	rig.Equal(t, d.Sh("plain", look), "0:0\n0:0\n0:0\n")
	d.Try("import", "tree", "dev", "--keep-owners").Expect(2, "a tar of the directory")

	for _, command := range [][]string{
		{"import", "tree.tar", "dev", "--keep-owners"}, {"import", "oci:image", "dev", "--keep-owners"}, {"build", "--name", "dev"},
	} {
		d.Ctl(command...)
		rig.Equal(t, d.run(look), "0:0\n70:71\n70:71\n")
		rig.Equal(t, d.run("cat /data/a", "--user", "db"), "a\n")
		rig.Equal(t, d.Ctl("diff", "dev"), "")
		d.Ctl("rm", "dev", "--force")
	}
}
