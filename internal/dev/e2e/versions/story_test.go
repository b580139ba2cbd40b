package versions_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// listPackages prints every installed package with its version.
const listPackages = `dpkg-query -W -f '${Package} ${Version}\n'`

// TestOnTheBenchmarksTrees needs those trees and Debian's mirror, so only `make test-update` runs it.
func TestOnTheBenchmarksTrees(t *testing.T) {
	// A folder with v0.tar, v1.tar and v2.tar.
	corpus := os.Getenv("KARAPACE_TEST_CORPUS")
	if corpus == "" {
		t.Skip("`make test-update` runs this")
	}

	team := team{t: t, lead: rig.NewMachine(t), remote: rig.NewHub(t).URL()}
	publish := func(version string) {
		team.lead.Ctl("import", corpus+"/"+version+".tar", "dev")
		team.lead.Ctl("push", "dev", "--remote", team.remote)
	}

	publish("v0")
	user := team.join()

	// A tree without sources gets the machine's own for its release.
	sources := user.Shell(`apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) main' 'Identifier: Packages' 'Origin: Debian' | sort -u`)
	user.Sh("dev", `grep -qs ^deb /etc/apt/sources.list || echo '`+sources+`' > /etc/apt/sources.list
		apt-get update -q; DEBIAN_FRONTEND=noninteractive apt-get install -qy jq
		echo '# mine' >> /etc/bash.bashrc; rm /etc/issue.net; python3 -c 'import json'`)
	const theThree = `echo '{"a":1}' | jq .a; tail -n 1 /etc/bash.bashrc; test ! -e /etc/issue.net; dpkg --audit`
	v0, packagesBefore := user.id(), user.Sh("dev", listPackages)

	publish("v1")
	t.Log(user.Ctl("update", "--check"))
	began := time.Now()
	result := user.Try("update").Expect(0)
	t.Logf("%s%supdate took %v", result.Stdout, result.Stderr, time.Since(began).Round(time.Millisecond))

	user.expect(theThree, "1\n# mine\n")
	packagesNow := user.Sh("dev", listPackages)
	for line := range strings.Lines(team.lead.Ctl("run", "dev", "--", "sh", "-c", listPackages)) {
		if !strings.Contains("\n"+packagesNow, "\n"+line) {
			t.Errorf("v1 has %q, and the updated environment does not", line)
		}
	}

	// No program or library may differ from what its package brought.
	user.expect(`dpkg --verify | grep -E ' /(usr/)?(s?bin|lib)' || true`, "")
	t.Log(user.Ctl("log", "dev"), user.Ctl("diff", "dev"))
	user.expect(`apt-get update -qq; apt-get -s install jq libjq1 | grep ^Inst || true`, "")

	began = time.Now()
	user.Ctl("rollback", "dev")
	t.Logf("rollback took %v", time.Since(began).Round(time.Millisecond))

	rig.Equal(t, user.id(), v0)
	rig.Equal(t, user.Sh("dev", listPackages), packagesBefore)
	user.expect(theThree, "1\n# mine\n")

	// A server with an account and data of its own, in a layer, goes on to a version that has jq itself.
	rig.RequireRange(t)
	user.commit(`DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends postgresql; apt-get purge -qy iputils-ping`)
	sql := func(query string) string {
		return user.Sh("dev", `service postgresql start >&2; su - postgres -c "psql -qAt -c '`+query+`'"; service postgresql stop >&2`)
	}
	sql(`create table kept as select 42`)

	publish("v2")
	result = user.Try("update", "dev").Expect(0)
	t.Log(result.Stdout, result.Stderr, user.Ctl("diff", "dev"))
	if strings.Contains(result.Stdout, "conflict") {
		t.Error("the user edited nothing that v2 changed")
	}

	rig.Equal(t, sql(`select * from kept`), "42\n")
	user.expect(theThree+`; test ! -e /usr/bin/ping; test -e /usr/bin/gdb`, "1\n# mine\n")
	user.expect(`dpkg --verify | grep -E ' /(usr/)?(s?bin|lib)' || true`, "")
}
