package versions_test

import (
	"fmt"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// otherManagers is the tree that the tests of daemon/internal/packages use, so that it is built only once.
var otherManagers = rig.Debian{
	Installed: []string{"createrepo-c", "dnf", "libarchive-tools", "makepkg", "pacman-package-manager", "rpm", "zypper"},
}

// repositoryScript is read before the tests give up root, which may be needed to reach it.
var repositoryScript, repositoryScriptErr = os.ReadFile("../../../../daemon/internal/packages/testdata/repository.sh")

func TestOtherManagers(t *testing.T) {
	rig.RequireAllPackageTests(t)
	rig.Check(t, repositoryScriptErr)

	for manager, commands := range map[string]struct{ install, remove, list string }{
		"dnf":    {"dnf -y install", "dnf -y remove", "rpm -qa --qf '%{NAME} %{VERSION}\n'"},
		"zypper": {"zypper -n install", "zypper -n remove", "rpm -qa --qf '%{NAME} %{VERSION}\n'"},
		"pacman": {"pacman --noconfirm -Sy", "pacman --noconfirm -R", "pacman -Q | sed 's/1://; s/-1$//'"},
	} {
		t.Run(manager, func(t *testing.T) {
			// One machine plays both parts, since each import of this tree takes long.
			user := member{rig.Desk{Machine: rig.NewMachine(t), T: t}, rig.TempDir(t)}
			repository := func(args ...string) {
				user.Ctl(append([]string{"run", "making", "--", "bash", "-c", string(repositoryScript), "repository.sh", manager}, args...)...)
			}

			user.Ctl("import", otherManagers.Tar(t), "making")
			repository("setup")
			repository("publish", "1:1.0")
			user.Sh("making", commands.install+" spare")
			user.Ctl("commit", "making", "--as", "making")
			user.Ctl("push", "making", "--tag", "dev", "--remote", user.remote)

			// The lead moves on first, and GC takes the changes, so that the two names do not share them.
			repository("publish", "1:2.0")
			user.Ctl("commit", "making", "--as", "making")
			user.Ctl("gc")
			user.Ctl("pull", "dev", "--remote", user.remote)
			user.Sh("dev", fmt.Sprintf("%s app; %s spare; echo mine > /etc/app.conf", commands.install, commands.remove))
			user.Ctl("push", "making", "--tag", "dev", "--remote", user.remote)
			user.Ctl("rm", "making", "--force")

			update := user.update()
			rig.Equal(t, fmt.Sprint(update.Installed, update.Removed), "[app] [spare]")
			rig.Equal(t, conflictsOf(update), "/etc/app.conf both-changed /etc/app.conf.karapace-new")
			user.expect(commands.list+" | sort; sh /usr/bin/lib; cat /etc/app.conf*; test ! -e /usr/bin/spare",
				"app 2.0\nlib 2.0\nlib 1:2.0\nmine\nsetting=1:2.0\n")

			user.Commit("--as", "dev")
			user.Try("diff", "1", "dev").Expect(0, "+ app 1:2.0-1", "- spare 1:1.0-1")
		})
	}
}
