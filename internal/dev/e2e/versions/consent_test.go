package versions_test

import (
	"errors"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// pythonAt makes a release of Python the tree's only one.
func pythonAt(version string) string {
	return "mkdir -p usr/bin; rm -f usr/bin/python*; touch usr/bin/python" + version + "; ln -s python" + version +
		" usr/bin/python3\n"
}

const makeVenv = `mkdir -p /root/venv/bin; ln -s /usr/bin/python3 /root/venv/bin/python
	echo 'home = /usr/bin' > /root/venv/pyvenv.cfg`

func TestAnUpdateThatWouldStrandSomethingStopsFirst(t *testing.T) {
	t.Parallel()
	team := newAptTeam(t, `cd tree; `+pythonAt("3.11")+`cd ..
		ALSO=usr/lib/postgresql/15/bin/postgres package postgresql-15 15.1; package postgresql 15 postgresql-15`)
	user := team.join()
	user.Sh("dev", `apt-get update; apt-get install -y postgresql; mkdir /var/lib/pg; echo 15 > /var/lib/pg/PG_VERSION
		`+makeVenv)
	before := user.id()

	team.release(`rm repo/postgresql-15.deb; cd tree; ` + pythonAt("3.13") + `cd ..
		ALSO=usr/lib/postgresql/17/bin/postgres package postgresql-17 17.1; package postgresql 17 postgresql-17`)

	user.Try("update", "dev").Expect(1, "dev is as it was", "--allow-stranding",
		"the cluster in /var/lib/pg needs PostgreSQL 15", "pg_dumpall",
		"the virtual environment /root/venv needs /usr/bin/python3.11",
		"your package postgresql-15 15.1 would be dropped")
	user.Try("update", "--background", "--allow-stranding").Expect(2, "never strands")
	timer := user.update("--background")
	rig.Equal(t, timer.Status, dbusapi.UpdateNeedsConsent)
	rig.Equal(t, len(timer.Stranded), 3)

	// Nor is a session stopped for it.
	shell := user.Background(`echo ready; sleep 600`)
	err := wait(user.Client().Update(t.Context(), []string{"dev"}, dbusapi.UpdateOptions{Stop: true}))
	if !errors.Is(err, dbusapi.NeedsConsent) || shell.Exited() || user.id() != before {
		t.Fatalf("got %v", err)
	}

	for _, answer := range [][2]string{{"\n", "dev is as it was"}, {"y\n", "python3.11 is gone"}} {
		rig.Equal(t, user.id(), before)
		terminal := rig.StartTerminal(t, user.Command("karapacectl", "update", "dev", "--stop"))
		terminal.Press("", "Go on with dev all the same? [y/N]")
		terminal.Press(answer[0], answer[1])
	}
	rig.Equal(t, user.packages(), "ii postgresql=17 ii postgresql-17=17.1")
	user.expect(`cat /var/lib/pg/PG_VERSION`, "15\n")
}

func TestAnIsolatedEnvironmentGetsTheNetworkOnlyWhenTheUserSaysSo(t *testing.T) {
	t.Parallel()
	team := newAptTeam(t, `package app 1; echo 'Acquire::Retries "0";' > tree/etc/apt/apt.conf.d/quick`)
	publish := func(version string) {
		team.lead.Shell(`mkdir -p project; echo ` + version + ` > tree/etc/motd; tar -C tree -cf project/base.tar .
			printf 'manifest_version = 1\n[base]\nimage = "base.tar"\n' > project/karapace.toml
			printf '[runtime]\nnetwork_isolation = true\n' >> project/karapace.toml
			karapacectl build project --update --name isolated; karapacectl push isolated --tag dev --remote ` +
			team.remote)
	}

	publish("v1")
	user := team.join()
	user.Sh("dev", `printf 'Package: app\nStatus: install ok installed\nVersion: 1\nArchitecture: all\n' \
		>> /var/lib/dpkg/status`)
	publish("v2")

	timer := user.update("--background")
	rig.Equal(t, timer.Status == dbusapi.UpdateNeedsConsent && timer.NeedsNetwork, true)
	user.Try("update", "dev").Expect(1, "network_isolation", "--allow-network")
	rig.Equal(t, team.requests.Load(), 0)

	user.update("--allow-network")
	user.expect(`app; cat /etc/motd`, "app 1\nv2\n")
}

func TestWhatIsInAVolumeIsWeighedAlsoWithoutOtherWork(t *testing.T) {
	t.Parallel()
	rig.RequireRange(t)
	release := func(major, number string) string {
		return `rm -rf usr/lib/postgresql; mkdir -p pg usr/lib/postgresql/` + major +
			`/bin; touch usr/lib/postgresql/` + major + `/bin/postgres
			printf 'root:x:0:0::/root:/bin/sh\npostgres:x:` + number + `:0::/:/bin/sh\n' > etc/passwd
			`
	}
	team := newTeam(t, release("15", "100"))
	user := team.join()
	user.Ctl("volume", "add", "dev", "/pg")
	user.Sh("dev", `mkdir -m 700 /pg/main; echo 15 > /pg/main/PG_VERSION; chown -R postgres /pg/main`)

	team.publish(`echo v1 > etc/motd`)
	user.update()

	team.publish(release("17", "101"))
	user.Try("update", "dev").Expect(1, "the cluster in /pg/main needs PostgreSQL 15",
		"chown -R --from=100 postgres /pg")

	shell := user.Background(`echo ready; sleep 600`)
	user.Try("update", "dev", "--stop").Expect(1, "/pg/main", "PostgreSQL 15")
	rig.Equal(t, shell.Exited(), false)
}
