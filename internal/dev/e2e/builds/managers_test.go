package builds_test

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// otherManagers is the tree that the tests of daemon/internal/packages use, so that it is built only once.
var otherManagers = rig.Debian{
	Installed: []string{"createrepo-c", "dnf", "libarchive-tools", "makepkg", "pacman-package-manager", "rpm", "zypper"},
}

var repositoryScript = readEarly("daemon/internal/packages/testdata/repository.sh")

func TestOnDebianTheOtherManagersKeepToTheLock(t *testing.T) {
	if !onRealDebian() {
		t.Skip("`make test-build` runs this")
	}
	machine := projectOn(t, rig.NewMachine(t))
	machine.Ctl("import", otherManagers.Tar(t), "tools")
	machine.write("repository.sh", repositoryScript)

	for _, manager := range []string{"dnf", "zypper", "pacman"} {
		t.Run(manager, func(t *testing.T) {
			p := &project{Machine: machine.Machine, t: t, dir: machine.dir}
			// The first steps leave this manager as the only one, and fill its repository.
			want := func(version, packages string) {
				script := "bash /repository.sh " + manager
				p.manifest("env:tools", "[system]\npackages = ["+packages+"]",
					"[[step]]\ncopy = 'repository.sh'\nto = '/'\nbefore_packages = true",
					run(script+" setup; "+script+" publish "+version), "before_packages = true")
			}

			want("1:1.0", "'app'")
			p.build("--update")
			p.expect("sh /usr/bin/lib", "lib 1:1.0\n")
			rig.Equal(t, p.packages(), "app=1:1.0-1 lib=1:1.0-1")
			rig.Equal(t, strings.Count(p.read("karapace.lock"), "sha256 = "), 2)

			// Without its layer and the packages' files, the build has to fetch what the lock names.
			p.Shell("cd " + p.Store + "/build; rm archives/* results/$(ls -t results | head -1)")
			again := p.build("--locked")
			rig.Equal(t, cached(again), "2 of 3")

			want("1:1.0", "'app', 'spare'")
			rig.Equal(t, cached(p.build()), "3 of 4")

			p.Shell("rm " + p.Store + "/build/archives/*")
			want("1:2.0", "'app', 'spare'")
			p.try("build").Expect(1, "no longer to be had: app 1:1.0-1, lib 1:1.0-1")
			p.try("build", "--update").Expect(0, "~ lib 1:1.0-1 -> 1:2.0-1")
			p.expect("sh /usr/bin/lib", "lib 1:2.0\n")
			p.Try("inspect", "app", "--cyclonedx").Expect(0, "/debian/spare@")
		})
		machine.Try("rm", "--force", "app")
	}
}
