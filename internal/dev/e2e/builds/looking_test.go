package builds_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/packagedb"
)

func TestLookingAndCollectingRunNothingOfTheTree(t *testing.T) {
	rig.Require(t, "rpmbuild")
	m := rig.NewMachine(t)
	const sleeper = "#!/bin/sh\nsleep 30; exit 1\n"
	rig.WriteFiles(t, rig.BusyboxTree(t, m), map[string]string{"usr/bin/rpm": sleeper, "usr/bin/dnf": sleeper})

	for _, version := range []string{"1", "2", "3"} {
		rig.WriteFiles(t, m.Home, map[string]string{
			"spec": "Name: tool\nVersion: " + version +
				"\nRelease: 1\nSummary: t\nLicense: none\n%description\n%files\n",
		})
		m.Shell(`chmod +x tree/usr/bin/*; rm -rf RPMS
			rpmbuild --quiet -bb -D "_topdir $PWD" -D "_tmppath $PWD" spec
			rpm --dbpath $PWD/tree/usr/lib/sysimage/rpm --upgrade --justdb --nodeps RPMS/*/*`)
		m.Ctl("import", "tree", "dev")
	}

	m.Try("inspect", "dev", "--packages").Expect(0, "tool  3-1")
	m.Try("diff", "dev", "2").Expect(0, "~ tool 3-1 -> 2-1")
	m.Ctl("gc")
	m.Ctl("df")
	log := rig.JSON[[]dbusapi.Version](m, "log", "dev")
	rig.Equal(t, fmt.Sprint(log[0].Packages, log[1].Packages), "[{tool 2-1 3-1}] [{tool 1-1 2-1}]")
}

func TestAPackageDatabaseOverTheLimitIsRefused(t *testing.T) {
	m := rig.NewMachine(t)
	importWith := func(packages int) {
		var status strings.Builder
		for i := range packages {
			fmt.Fprintf(&status, "Package: p%d\nStatus: install ok installed\nVersion: 1\n\n", i)
		}
		rig.WriteFiles(t, m.Path("tree"), map[string]string{"var/lib/dpkg/status": status.String()})
		m.Ctl("import", "tree", "dev")
	}

	importWith(packagedb.MaxPackages)
	listed := rig.JSON[dbusapi.PackagesResult](m, "inspect", "dev", "--packages")
	rig.Equal(t, len(listed.Packages), packagedb.MaxPackages)

	const refusal = "/var/lib/dpkg/status: it lists more packages than the limit of 20000"
	importWith(packagedb.MaxPackages + 1)
	m.Try("inspect", "dev", "--packages").Expect(1, refusal)
	m.Try("log", "dev").Expect(0, refusal)
	m.Try("diff", "dev", "1").Expect(0, refusal)

	rig.Check(t, os.Truncate(m.Path("tree/var/lib/dpkg/status"), packagedb.MaxRecordSize+1))
	m.Ctl("import", "tree", "dev")
	m.Try("inspect", "dev", "--cyclonedx").Expect(1, "/var/lib/dpkg/status is over the limit of 32 MiB")
	m.Ctl("gc")
}

func TestTheBillOfATreeWithApkHasItsPackages(t *testing.T) {
	m := rig.NewMachine(t)
	rig.WriteFiles(t, m.Path("tree"), map[string]string{
		"etc/os-release":       "ID=alpine\nVERSION_ID=3.22.1\n",
		"lib/apk/db/installed": "P:libssl3\nV:3.5.1-r0\nA:x86_64\no:openssl\n\n",
	})
	m.Ctl("import", "tree", "dev")

	m.Try("inspect", "dev", "--cyclonedx").
		Expect(0, "pkg:apk/alpine/libssl3@3.5.1-r0?arch=x86_64&distro=alpine-3.22.1&upstream=openssl")
}
