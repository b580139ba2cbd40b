package builds_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// aptScript adds `keep NAME`, after which a package's present version stays on offer beside the next.
var aptScript = readEarly("internal/dev/e2e/versions/testdata/apt.sh") + `
keep() { mv "repo/$1.deb" "repo/$1-kept.deb"; }
`

// aptProject has this machine's apt and dpkg in its base, and a repository on loopback.
type aptProject struct {
	*project
	requests *atomic.Int64
}

func newAptProject(t *testing.T, script string) aptProject {
	t.Helper()
	rig.Require(t, "apt-get")
	p := aptProject{newProject(t), &atomic.Int64{}}

	files := http.FileServer(http.Dir(p.Path("repo")))
	repository := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.requests.Add(1)
		r.Header.Del("If-Modified-Since") // Two versions may be published within a second.
		files.ServeHTTP(w, r)
	}))
	t.Cleanup(repository.Close)

	p.release("add_apt " + repository.URL + `
		cp --parents /usr/lib/apt/methods/file tree
		printf 'ID=debian\nVERSION_ID="12"\n' > tree/etc/os-release; tar -C tree -cf app/base.tar .
		` + script)
	return p
}

func (p aptProject) release(script string) {
	p.t.Helper()
	p.Shell(aptScript + script)
}

func (p *project) want(packages ...string) {
	p.t.Helper()
	p.manifest("base.tar", "[system]\npackages = ['"+strings.Join(packages, "', '")+"']")
}

// packages is what `inspect --packages` says of the environment "app".
func (p *project) packages() string {
	p.t.Helper()
	var words []string
	for _, installed := range rig.JSON[dbusapi.PackagesResult](p.Machine, "inspect", "app", "--packages").Packages {
		words = append(words, installed.Name+"="+installed.Version)
	}
	return strings.Join(words, " ")
}

func TestTheLockPinsEveryPackage(t *testing.T) {
	t.Parallel()
	p := newAptProject(t, `package lib 1; package app 1 lib 'head -c 8 /dev/urandom > /var/log/app.log'; package tool 1`)
	p.want("app")
	p.try("build", "--locked").Expect(1, "karapace.lock is missing")
	first := p.build()

	lock := p.read("karapace.lock")
	if sum := p.Shell("sha256sum < repo/lib.deb")[:64]; !strings.Contains(lock, sum) {
		t.Fatalf("the lock lacks the dependency's checksum %s:\n%s", sum, lock)
	}
	p.expect(`find /var/log /var/cache /var/lib/apt/lists -type f; app; lib; apt-mark showauto`, "app 1\nlib 1\nlib\n")

	p.release(`keep lib; package lib 2`)
	mate := p.clone()
	mate.try("build", "--offline").Expect(1, "the cache lacks app 1, lib 1")
	rig.Equal(t, mate.build("--locked").EnvID, first.EnvID)
	rig.Equal(t, mate.read("karapace.lock"), lock)

	before := p.requests.Load()
	rig.Equal(t, p.build().Changed, false)
	rig.Equal(t, p.build("--offline", "--no-cache").EnvID, first.EnvID)
	p.want("app", "tool")
	p.try("build", "--locked").Expect(1, "lacks tool")
	p.try("build", "--offline").Expect(1, "needs the repositories")
	rig.Equal(t, p.requests.Load(), before)
	rig.Equal(t, p.read("karapace.lock"), lock)

	mate.Shell("karapacectl rm app; karapacectl gc --build-cache")
	p.release(`rm repo/lib-kept.deb; index`)
	mate.try("build").Expect(1, "no longer to be had: lib 1;", "--update")
	p.release(`package lib 1 '' '' tampered`)
	mate.try("build").Expect(1, "no longer to be had: lib 1 with the checksum")

	p.release(`package lib 2`)
	p.try("build", "--update").Expect(0, "~ lib 1 -> 2\n", "+ tool 1\n")
	rig.Equal(t, p.packages(), "app=1 lib=2 tool=1")
}

func TestAnAddedPackageIsAllThatAPushSends(t *testing.T) {
	t.Parallel()
	p := newAptProject(t, `package lib 1; package app 1 lib; package tool 1`)
	remote := rig.TempDir(t)
	push := func() uint64 {
		return rig.JSON[dbusapi.TransferResult](p.Machine, "push", "app", "--remote", remote).WireBytes
	}
	p.want("app")
	p.build()
	whole := push()

	p.release(`keep lib; package lib 2`)
	p.want("app", "tool")
	added := p.build()
	rig.Equal(t, fmt.Sprint(cached(added), added.Packages), "1 of 2[{tool  1}]")
	if sent := push(); sent > 64<<10 || whole < 1<<20 {
		t.Errorf("the second push sent %d bytes, and the first %d", sent, whole)
	}

	p.want("tool", "nowhere")
	p.try("build").Expect(1, "nowhere", "check system.packages")
	p.want("tool")
	p.try("build").Expect(0, "- app 1\n- lib 1\n")
	rig.Equal(t, p.packages(), "tool=1")
}

func TestAPackageOnTheLastBuildsTreeMakesTheSameLayerAsOnItsLayers(t *testing.T) {
	t.Parallel()
	p := newAptProject(t, `package lib 1; package app 1 lib; package tool 1`)
	p.want("app")
	p.build()
	p.Shell("test -e " + p.Store + "/env/" + string(p.id()) + "/lower/usr/bin/app") // A first build is unpacked.

	p.want("app", "tool")
	rig.Equal(t, p.build().BuiltID, p.clone().build("--locked").BuiltID)
}

func TestARebuildInstallsTheUsersOwnPackagesAgain(t *testing.T) {
	t.Parallel()
	p := newAptProject(t, `package app 1; package g++ 1:2.0+b1; package tool 1`)
	p.want("app")
	p.build()
	p.sh("apt-get update; apt-get install -y g++")
	p.Try("inspect", "app", "--packages").Expect(0, "g++   1:2.0+b1  all")

	type document struct {
		BOMFormat  string
		Components []struct{ Type, Name, Purl string }
	}
	rig.Equal(t, fmt.Sprint(decode[document](t, p.Ctl("inspect", "app", "--packages", "--cyclonedx"))),
		"{CycloneDX [{operating-system debian } {library app pkg:deb/debian/app@1?arch=all&distro=debian-12} "+
			"{library g++ pkg:deb/debian/g%2B%2B@1:2.0%2Bb1?arch=all&distro=debian-12}]}")

	p.want("app", "tool")
	p.try("build").Expect(0, "installed your g++ again")
	rig.Equal(t, p.packages(), "app=1 g++=1:2.0+b1 tool=1")
	p.expect("/usr/bin/dpkg --audit; g++", "g++ 1:2.0+b1\n")

	p.want("app")
	before := p.requests.Load()
	p.try("build", "--offline").Expect(1, "app is as it was", "--without")
	rig.Equal(t, p.requests.Load(), before)
	p.build("--offline", "--without", "g++")
	rig.Equal(t, p.packages(), "app=1")
}

func TestAStepCanSetUpTheRepository(t *testing.T) {
	t.Parallel()
	p := newAptProject(t, `package app 1; mv tree/etc/apt/sources.list app/team.list; tar -C tree -cf app/base.tar .`)
	p.manifest("base.tar", "[system]\npackages = ['app']",
		"[[step]]\ncopy = 'team.list'\nto = '/etc/apt/sources.list.d'\nbefore_packages = true", run("app > /ran"))
	p.build()
	p.expect("cat /ran", "app 1\n")
}

func TestABuildWithoutARangeSaysThatItsIDMayDiffer(t *testing.T) {
	rig.RequirePrivateEtc(t) // The test is not parallel, since all share that /etc.
	ranges, err := os.ReadFile("/etc/subuid")
	rig.Check(t, err)
	rig.Check(t, os.WriteFile("/etc/subuid", nil, 0o644))
	defer func() { rig.Check(t, os.WriteFile("/etc/subuid", ranges, 0o644)) }()

	p := newAptProject(t, `package app 1`)
	p.want("app")
	p.try("build").Expect(0, "no range of subordinate ids")
}
