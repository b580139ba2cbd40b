package versions_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// makeWheel writes /tmp/demo-$1-py3-none-any.whl, in which each release has a module of its own.
const makeWheel = `wheel() {
	info=demo-$1.dist-info; cd "$(mktemp -d)"; mkdir demo $info
	echo "__version__ = '$1'" > demo/__init__.py; touch demo/only_$(echo $1 | tr . _).py
	printf 'Metadata-Version: 2.1\nName: demo\nVersion: %s\n' $1 > $info/METADATA
	printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' > $info/WHEEL
	touch $info/RECORD; find * -type f | sed 's/$/,,/' > $info/RECORD
	rm -f /tmp/demo-*.whl; python3 -m zipfile -c /tmp/demo-$1-py3-none-any.whl *
}
`

// TestATeammateWhoLivesInTheEnvironment needs the benchmark's trees and Debian's mirror. `make test-living` runs it.
func TestATeammateWhoLivesInTheEnvironment(t *testing.T) {
	// A folder with v0.tar, v1.tar and next.tar.
	corpus := os.Getenv("KARAPACE_TEST_CORPUS")
	if corpus == "" {
		t.Skip("`make test-living` runs this")
	}
	rig.RequireRange(t)
	rig.Require(t, "ssh-keygen")

	lead := rig.Desk{Machine: rig.NewMachine(t), T: t}
	remote := rig.NewHub(t).URL()
	lead.Shell(`ssh-keygen -q -t ed25519 -N '' -C lead@example.org -f key`)
	publish := func(tree, demo string) {
		lead.Ctl("import", corpus+"/"+tree+".tar", "dev")
		lead.Sh("dev", makeWheel+`wheel `+demo+`
			python3 -m zipfile -e /tmp/demo-*.whl /usr/local/lib/python3*/dist-packages`)
		lead.Ctl("commit", "dev", "--as", "dev")
		lead.Ctl("push", "dev", "--remote", remote, "--sign", "key", "--replace")
	}
	publish("v0", "1.0")

	m := rig.NewBareMachine(t)
	m.Env = append(m.Env, "XDG_RUNTIME_DIR="+rig.TempDir(t))
	m.StartBus()
	// The menu of a notification's buttons is a program that picks a line.
	rig.WriteFiles(t, m.Home, map[string]string{".config/dunst/dunstrc": "[global]\ndmenu = grep Stop\n"})
	dunst := rig.StartDunst(t, m)
	m.StartDaemon()
	user := member{rig.Desk{Machine: m, T: t}, remote}
	user.Shell(`karapacectl remote add team ` + remote + `; karapacectl remote trust team ` + lead.Path("key.pub") +
		`; karapacectl pull dev`)

	user.Sh("dev", makeWheel+`apt-get update -q; apt-mark hold patch
		DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends postgresql python3-pip python3-venv
		wheel 1.1; pip install -q --no-index --break-system-packages /tmp/demo-*.whl
		python3 -m venv --without-pip /opt/venv`)
	user.Ctl("volume", "add", "dev", "/var/lib/postgresql")

	// Each statement goes to the server of the session, which is started if it is not running.
	sql := func(query string) string {
		t.Helper()
		user.Ctl("enter", "dev", "--", "sudo", "sh", "-c",
			"service postgresql start; until pg_isready; do sleep 1; done")
		return user.Sh("dev", `su - postgres -c "psql -qAt -c \"`+query+`\""`)
	}
	const held = `apt-mark showhold; dpkg-query -W patch`
	heldVersions, rows := user.Sh("dev", held), ""
	requireAll := func(step string) {
		t.Helper()
		rig.Equal(t, sql(`select count(*), sum(hashtext(body)) from rows`), rows)
		user.expect(held, heldVersions)
		user.expect(`pip list 2>/dev/null | grep ^demo | tr -s ' '; python3 -c 'import demo; print(demo.__version__)'
			cd /usr/local/lib/python3*/dist-packages; ls demo/only*; dpkg --audit`, "demo 1.1\n1.1\ndemo/only_1_1.py\n")
		t.Logf("%s: all there, %s", step, rows)
	}
	write := func(count string) {
		sql(`insert into rows select repeat(md5(n::text), 32) from generate_series(1, ` + count + `) n`)
		rows = sql(`select count(*), sum(hashtext(body)) from rows`)
	}

	sql(`create table rows (body text)`)
	write("1000000")
	t.Log("the table has ", sql(`select pg_size_pretty(pg_total_relation_size('rows'))`))
	terminal := rig.StartTerminal(t, user.Command("karapacectl", "enter", "dev"))
	terminal.Press("echo $((6*7))\n", "42")
	v0 := user.id()

	publish("v1", "2.0")
	t.Log(user.Try("update", "--check").Expect(0, "signed by lead@example.org", "~ libssl3 ").Stdout)

	awaitNotice := func(text string) {
		t.Helper()
		for deadline := time.Now().Add(30 * time.Minute); !strings.Contains(dunst.Output(),
			text); time.Sleep(time.Second) {
			if strings.Contains(dunst.Output(), "failed") || time.Now().After(deadline) {
				t.Fatalf("no notification says %q:\n%s", text, dunst.Output())
			}
		}
	}
	rig.Start(t, user.Command("karapacectl", "offer-updates"))
	awaitNotice("dev has an update")
	user.Shell("dunstctl context")
	awaitNotice("updated dev")

	if user.id() == v0 {
		t.Fatal("the name has not moved")
	}
	requireAll("after the update")
	const library = `dpkg-query -W libssl3`
	user.expect(library, lead.Sh("dev", library))
	t.Log(user.Ctl("inspect", "dev"))
	rig.Equal(t, conflictsOf(dbusapi.EnvironmentUpdate{Conflicts: user.Inspect("dev").Conflicts}),
		"/usr/local/lib/python3.11/dist-packages/demo-1.1.dist-info both-changed")

	write("1000")
	user.Ctl("stop", "dev")
	user.Ctl("gc", "--older-than", "7d", "--keep-history", "--background")
	t.Log(user.Ctl("rollback", "dev"))
	rig.Equal(t, user.id(), v0)
	requireAll("after the timer's GC and a rollback")

	publish("next", "2.0")
	result := user.Try("update", "dev", "--stop").Expect(1, "dev is as it was", "PostgreSQL 15", "pg_dumpall",
		"/opt/venv")
	t.Log(result.Stdout, result.Stderr)
	rig.Equal(t, user.Inspect("dev").State, "Running")
	rig.Equal(t, user.id(), v0)
	requireAll("after Debian 13 was refused")

	user.Ctl("stop", "dev")
	timer := user.update("--background")
	rig.Equal(t, timer.Status, dbusapi.UpdateNeedsConsent)
	rig.Equal(t, timer.Stranded[0].Subject, "/var/lib/postgresql/15/main")
	rig.Equal(t, user.id(), v0)
}
