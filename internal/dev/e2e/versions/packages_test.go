package versions_test

import (
	_ "embed"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

//go:embed testdata/apt.sh
var aptScript string

// aptTeam is a team whose tree has apt, with a repository on loopback that can be taken down.
type aptTeam struct {
	team
	down     *atomic.Bool
	requests *atomic.Int64
}

func newAptTeam(t *testing.T, script string) aptTeam {
	rig.Require(t, "apt-get")
	m := aptTeam{newTeam(t, ``), &atomic.Bool{}, &atomic.Int64{}}

	files := http.FileServer(http.Dir(m.lead.Path("repo")))
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if m.requests.Add(1); m.down.Load() {
			http.Error(w, "down", http.StatusForbidden)
			return
		}

		r.Header.Del("If-Modified-Since") // Two versions may be published within a second.
		files.ServeHTTP(w, r)
	}))
	t.Cleanup(mirror.Close)

	m.release("add_apt " + mirror.URL + "\n" + script)
	return m
}

func (m aptTeam) run(script string) { m.lead.Shell(aptScript + script) }

func (m aptTeam) release(script string) {
	m.run(script)
	m.publish(``)
}

func (m member) packages() string {
	return strings.TrimSpace(m.Sh("dev", `/usr/bin/dpkg --audit; dpkg-query -W -f '${db:Status-Abbrev}${Package}=${Version} ' `))
}

// addsAccount is a postinst that takes the first free number, as adduser does, and gives the account a folder.
const addsAccount = `'grep -q ^NAME: /etc/passwd || { id=100; while grep -q :x:$id: /etc/passwd; do id=$((id+1)); done
	echo NAME:x:$id:65534::/:/bin/false >> /etc/passwd; mkdir /var/lib/NAME; chown NAME /var/lib/NAME; }'`

func TestPackagesAreInstalledAgainByTheNewBase(t *testing.T) {
	t.Parallel()
	team := newAptTeam(t, `package libssl 1; package unwanted 1; package libapp 1; package tool 1
		package app 1 'libapp, libssl' `+strings.ReplaceAll(addsAccount, "NAME", "app")+`
		release 'apt-get update; apt-get install -y libssl unwanted'`)
	user := team.join()

	// The user takes one security update early, which must not hide the next.
	team.run(`package libssl 2`)
	user.Sh("dev", `apt-get update; apt-get install -y app libssl tool; apt-get purge -y unwanted
		echo mine | tee /etc/app.conf /etc/tool.conf /var/lib/app/data; chown app /var/lib/app/data; rm /usr/share/doc/app/*
		rm /usr/share/doc/tool/link; echo mine > /usr/share/doc/tool/link`)
	hadPackages := user.packages()

	team.release(`package libssl 3; package unwanted 2; package libapp 2; package tool 2 '' '' changed
		package app 2 'libapp, libssl' ` + strings.ReplaceAll(addsAccount, "NAME", "app") + `
		package daemon 1 '' ` + strings.ReplaceAll(addsAccount, "NAME", "daemon") + `
		release 'apt-get update; apt-get install -y libssl unwanted daemon'`)

	update := user.update()
	rig.Equal(t, fmt.Sprint(update.Installed, update.Removed), "[app tool] [unwanted]")
	rig.Equal(t, conflictsOf(update), "/etc/tool.conf both-changed /etc/tool.conf.karapace-new")
	rig.Equal(t, user.packages(), "ii app=2 ii daemon=1 ii libapp=2 ii libssl=3 ii tool=2 rc unwanted=2")

	user.expect(`app; libapp; libssl; apt-mark showauto`, "app 2\nlibapp 2\nlibssl 3\nlibapp\n")
	user.expect(`cat /etc/app.conf /etc/tool.conf* /var/lib/app/data; ls /usr/share/doc/app; test ! -e /etc/unwanted.conf`,
		"mine\nmine\nchanged\nmine\n")
	user.expect(`cat /usr/share/doc/tool/link`, "mine\n")
	user.expect(`grep -o '^[ad].*:x:10.' /etc/passwd; stat -c %U /var/lib/app /var/lib/app/data`, "daemon:x:100\napp:x:101\napp\napp\n")
	if changes := user.Ctl("diff", "dev"); strings.Contains(changes, "/lists/") || strings.Contains(changes, "bin/libssl") {
		t.Errorf("caches or an old library were carried:\n%s", changes)
	}

	user.Ctl("rollback", "dev")
	rig.Equal(t, user.packages(), hadPackages)
}

func TestNoPackageGoesBackOrAwayInSilence(t *testing.T) {
	rig.RequireAllPackageTests(t)
	t.Parallel()
	team := newAptTeam(t, `package lib 1; package plugin 1 lib; package app 1; release 'apt-get update; apt-get install -y lib'`)
	user := team.join()

	// The lead makes the next version before app's security fix is out, and publishes it after.
	team.run(`release 'apt-get update; apt-get install -y app plugin'; package app 2`)
	user.Sh("dev", `apt-get update; apt-get install -y app; apt-get remove -y lib`)
	team.publish(``)

	user.Try("update", "dev").Expect(0, "upgraded app", "were removed: plugin")
	rig.Equal(t, user.packages(), "ii app=2 rc lib=1 rc plugin=1")
}

func TestAnUpdateThatIsStoppedInAPackagesScriptChangesNothing(t *testing.T) {
	rig.RequireAllPackageTests(t)
	t.Parallel()
	team := newAptTeam(t, `package app 1`)
	user := team.join()
	user.Sh("dev", `apt-get update; apt-get install -y app; echo mine > /root/note`)
	team.publish(`echo v1 > etc/motd`)

	// The script leaves a folder that the daemon's own user cannot enter.
	team.run(`package app 2 '' 'mkdir -m 700 /waiting; touch /waiting/file; chown -R _apt /waiting; touch /ready; exec sleep 600'`)
	staging := user.Store + "/store/staging"
	before := user.Ctl("list", "--json") + user.Ctl("diff", "dev")

	for _, stop := range []func(update *rig.Process){
		func(update *rig.Process) { rig.Equal(t, update.Stop(syscall.SIGINT), 130) },
		func(update *rig.Process) {
			user.Daemon.Stop(syscall.SIGKILL)
			update.Wait()
			user.StartDaemon()
		},
	} {
		update := rig.Start(t, user.Command("karapacectl", "update", "dev"))
		rig.Eventually(t, "the package's script", func() bool {
			found, _ := filepath.Glob(staging + "/*/*/run/upper/ready")
			if len(found) == 0 && update.Exited() {
				t.Fatal(update.Output())
			}
			return len(found) > 0
		})

		stop(update)
		rig.Eventually(t, "staging to be empty", func() bool {
			left, err := os.ReadDir(staging)
			return err == nil && len(left) == 0
		})
		rig.Equal(t, user.Ctl("list", "--json")+user.Ctl("diff", "dev"), before)
	}

	team.run(`package app 3`)
	user.update()
	user.expect(`app; cat /etc/motd /root/note`, "app 3\nv1\nmine\n")
}

func TestAnUpdateThatCannotInstallChangesNothing(t *testing.T) {
	t.Parallel()
	team := newAptTeam(t, `package app 1; package tool 1`)
	user := team.join()
	user.commit(`apt-get update; apt-get install -y tool`)
	user.Sh("dev", `apt-get install -y app; echo mine > /root/note`)
	team.publish(`echo v1 > etc/motd`)

	state := func() string {
		return user.Ctl("list", "--json") + user.Ctl("diff", "dev") + user.Shell("find "+user.Store+"/store/{wal,staging} -mindepth 1")
	}
	before := state()
	fails := func(texts ...string) {
		t.Helper()
		user.Try("update", "dev").Expect(1, append(texts, "dev is as it was")...)
		rig.Equal(t, state(), before)
	}

	team.down.Store(true)
	fails("check the network")
	team.down.Store(false)

	team.run(`package app 2 '' 'echo broken script; exit 1'`)
	fails("broken script", "--without")

	team.run(`rm repo/app.deb; index`)
	fails("karapacectl update dev --without app")

	rig.Equal(t, user.update("--without", "app").Status, dbusapi.Updated)
	rig.Equal(t, user.packages(), "ii tool=1")
	user.expect(`cat /etc/motd /root/note; test ! -e /usr/bin/app`, "v1\nmine\n")

	// The package that was in a layer is in a layer again.
	if changes := user.Ctl("diff", "dev"); changes != "A /root/note\n" {
		t.Errorf("uncommitted:\n%s", changes)
	}
}
