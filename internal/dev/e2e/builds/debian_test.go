package builds_test

import (
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// toolchain is what a project for C and Python asks for.
var toolchain = []string{"build-essential", "ca-certificates", "git", "python3"}

// realDebian is a minimal Debian 12, with a local copy of the packages that the tests and the benchmark install.
var realDebian = rig.Debian{Available: append([]string{"jq", "libfaketime", "openssh-server", "redis-server"}, toolchain...)}

// onRealDebian reports whether `make test-build` or `make bench-build` is running. They take minutes.
func onRealDebian() bool { return os.Getenv("KARAPACE_TEST_BUILD") != "" }

// debianProject has realDebian as app/base.tar. Its packages are moved out of it, to the folder "repo" and a server on loopback.
// As in the official images, dpkg syncs nothing and starts no service.
func debianProject(t testing.TB) *project {
	t.Helper()
	if !onRealDebian() {
		t.Skip("`make test-build` and `make bench-build` run this")
	}
	p := projectOn(t, rig.NewMachine(t))
	repository := rig.NewStaticServer(t, p.Path("repo"))

	p.Shell(`mkdir tree; tar -C tree -xpf ` + realDebian.Tar(t) + ` --exclude './dev/*'; mv tree/srv/packages repo
		echo 'deb [trusted=yes] ` + repository.URL() + ` ./' > tree/etc/apt/sources.list
		echo force-unsafe-io > tree/etc/dpkg/dpkg.cfg.d/speedup
		printf '#!/bin/sh\nexit 101\n' > tree/usr/sbin/policy-rc.d; chmod 755 tree/usr/sbin/policy-rc.d
		tar -C tree --owner 0 --group 0 -cf app/base.tar .`)
	return p
}

func TestOnDebianTheSameLockGivesTheSameLayerOnAnotherDay(t *testing.T) {
	p := debianProject(t)
	rig.RequireRange(t)

	// A first step sets the clock inside. So that layer must differ, and the one with the packages must not.
	p.Shell(`dpkg-deb -x repo/libfaketime_*.deb tree; ls tree/usr/lib/*/faketime/libfaketime.so.1 | sed s/tree// > tree/etc/ld.so.preload
		tar -C tree --owner 0 --group 0 -cf app/base.tar .`)
	wanted := append([]string{"openssh-server", "redis-server"}, toolchain...)
	build := func(on *project, offset string, flags ...string) []dbusapi.Key {
		on.write("clock", offset+"\n")
		on.manifest("base.tar", "[system]\npackages = ['"+strings.Join(wanted, "', '")+"']",
			"[[step]]\ncopy = 'clock'\nto = '/etc/faketimerc'\nbefore_packages = true")
		on.build(flags...)
		return rig.JSON[dbusapi.Details](on.Machine, "inspect", "app").DependencyLayers
	}

	today := build(p, "+0d")
	mate := p.clone()
	later := build(mate, "+400d", "--locked")
	if p.sh("date +%Y") == mate.sh("date +%Y") {
		t.Fatal("the clock was not moved")
	}

	if today[1] != later[1] {
		mate.Shell("karapacectl save app saved")
		p.Ctl("load", mate.Path("saved"), "--name", "later")
		t.Fatalf("the layers of packages differ:\n%s", p.Ctl("diff", "app", "later"))
	}
	p.expect(`dpkg --audit; stat -c %U /var/lib/redis; python3 -c 'print(1)'; find /etc/ssh -name '*_key'`, "redis\n1\n")
}
