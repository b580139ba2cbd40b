package names_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// volumes lists all, each as NAME:PATH.
func (u user) volumes() string {
	var all []string
	for _, volume := range rig.JSON[[]dbusapi.Volume](u.Machine, "volume", "list") {
		all = append(all, volume.Name+":"+volume.Path)
	}
	return strings.Join(all, " ")
}

// team returns a lead who has published "main", and a teammate who has pulled it.
func team(t *testing.T) (lead, mate user) {
	t.Helper()
	lead = newUser(t, rig.TempDir(t))
	mate = newUser(t, lead.remote)
	lead.publish("main")
	mate.Ctl("pull", "shop")
	return lead, mate
}

func (u user) publish(branch string) { u.T.Helper(); u.build(branch); u.Ctl("push", "shop") }

func TestAVolumeBelongsToTheNameAlone(t *testing.T) {
	t.Parallel()
	lead, mate := team(t)
	mate.Sh("shop", "mkdir -p /srv/db; echo first-row > /srv/db/rows; chown -R 70:71 /srv/db; chmod 700 /srv/db")
	mate.Ctl("volume", "add", "shop", "/srv/db")

	const state = "cat /etc/branch /srv/db/rows; stat -c '%u:%g %a' /srv/db; stat -c %u /srv/db/rows"
	expect := func(name, branch, rows string) {
		t.Helper()
		mate.expect(name, state, branch+"\n"+rows+"70:71 700\n70\n")
	}
	expect("shop", "main", "first-row\n")

	lead.publish("second")
	mate.Ctl("update")
	mate.Sh("shop", "echo second-row >> /srv/db/rows; echo mine > /etc/mine")
	const both = "first-row\nsecond-row\n"
	expect("shop", "second", both)

	mate.Ctl("commit", "shop", "--as", "shop")
	mate.Ctl("push", "shop", "--tag", "mine", "--snapshots")
	lead.Ctl("pull", "mine")
	lead.expect("mine", "cat /etc/mine; ls /srv/db", "mine\n")

	mate.timersGC()
	mate.Ctl("rollback", "shop", "1")
	expect("shop", "main", both)
	mate.Ctl("restore", "shop", "base")
	mate.Ctl("rename", "shop", "till")
	mate.Ctl("gc")
	expect("till", "main", both)

	rig.Equal(t, mate.volumes(), "till:/srv/db")
	rig.Equal(t, mate.Inspect("till").Volumes[0].SizeBytes >= uint64(len(both)), true)
	mate.Try("df").Expect(0, "/srv/db")
	mate.Ctl("verify")
}

func TestAVolumeGoesOnlyWhenTheUserSaysSo(t *testing.T) {
	t.Parallel()
	u := newUser(t, rig.TempDir(t))
	u.Ctl("import", "tree", "dev")
	u.Ctl("volume", "add", "dev", "/a")
	u.Ctl("volume", "add", "dev", "/b")

	u.Try("volume", "add", "dev", "/a/below").Expect(1, "one cannot lie in another")
	u.Try("volume", "add", "dev", "/bin/busybox").Expect(2, "is no folder")
	for _, path := range []string{"relative", "/", "/proc/1"} {
		u.Try("volume", "add", "dev", path).Expect(2, path)
	}
	u.Try("rm", "dev").Expect(1, "--force")

	// A session that is killed leaves its files with their owners on the host.
	session := u.Background("echo row > /a/rows; chown 70 /a/rows; echo ready; sleep 600")
	u.Try("volume", "remove", "dev", "/a").Expect(1, "is running")
	session.Stop(syscall.SIGKILL)
	u.Try("stop", "dev")
	u.expect("dev", "cat /a/rows; stat -c %u /a/rows", "row\n70\n")
	rig.Equal(t, strings.Count(u.volumes(), "dev:"), 2)

	u.Ctl("volume", "remove", "dev", "/a")
	u.Sh("dev", "test ! -e /a/rows")
	u.Ctl("rm", "dev", "--force")
	rig.Equal(t, u.volumes(), "")
}

func TestAManifestDeclaresVolumes(t *testing.T) {
	t.Parallel()
	lead := newUser(t, rig.TempDir(t))
	mate := newUser(t, lead.remote)
	lead.checkOut("main", "[volumes]\ndata = '/data'", "[[step]]\nrun = 'mkdir -p /data; echo seed > /data/rows'")
	lead.Ctl("build", "shop")
	lead.Ctl("push", "shop")

	mate.Ctl("pull", "shop")
	mate.expect("shop", "echo row >> /data/rows; cat /data/rows", "seed\nrow\n")
	rig.Equal(t, mate.volumes(), "shop:/data")

	lead.publish("without")
	mate.Ctl("update")
	mate.expect("shop", "cat /data/rows", "seed\nrow\n")
}

func TestAnUpdateAsksBeforeItStrandsADatabaseInAVolume(t *testing.T) {
	t.Parallel()
	lead := newUser(t, rig.TempDir(t))
	mate := newUser(t, lead.remote)
	publish := func(major int) {
		const step = "[[step]]\nrun = 'mkdir -p /usr/lib/postgresql/%d/bin; echo > /usr/lib/postgresql/%[1]d/bin/postgres'"
		lead.checkOut("main", fmt.Sprintf(step, major))
		lead.Ctl("build", "shop")
		lead.Ctl("push", "shop")
	}
	publish(15)
	mate.Ctl("pull", "shop")
	mate.Ctl("volume", "add", "shop", "/db")
	mate.Sh("shop", "mkdir /db/main; echo 15 > /db/main/PG_VERSION")

	publish(17)
	mate.Try("update", "shop").Expect(1, "/db/main")
	mate.Sh("shop", "test -e /usr/lib/postgresql/15")
	mate.Ctl("update", "shop", "--allow-stranding")

	mate.Sh("shop", "echo 17 > /db/main/PG_VERSION")
	mate.Try("rollback", "shop", "--keep-work").Expect(1, "--allow-stranding")
}

func TestWorkIsCopiedWithItsOwnersAndLinks(t *testing.T) {
	t.Parallel()
	lead, mate := team(t)
	mate.Sh("shop", `mkdir /w; cd /w; head -c 3000000 /dev/urandom > big; busybox ln big twin; : > empty
		echo secret > closed; chown 70:71 closed; chmod 0 closed; echo x > tool; chmod 4755 tool`)
	const state = "cd /w; busybox md5sum *; stat -c '%n %u:%g %a %h %Y' *"
	before := mate.Sh("shop", state)

	lead.publish("second")
	mate.Ctl("update")
	mate.expect("shop", state, before)

	// The earlier version keeps a copy of its own.
	mate.Sh("shop", "echo later > /w/big")
	mate.Ctl("rollback", "shop")
	mate.expect("shop", state, before)
}
