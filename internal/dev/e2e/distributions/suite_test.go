package distributions_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/distros"
	"karapace.org/karapace/internal/dev/rig"
)

func TestEveryManager(t *testing.T) {
	for _, manager := range set.Managers {
		t.Run(manager.Name, func(t *testing.T) {
			t.Parallel()
			l := newLab(t, manager)

			for _, kind := range l.kinds() {
				l.slowStep("build "+kind.name, func(l lab) { l.buildsAsByHand(kind) })
			}
			l.step("build all kinds", allKindsGiveOneID)
			l.step("forged", aForgedRepositoryIsRefused)
			l.slowStep("lock", theLockHoldsUntilItIsUpdated)
			l.slowStep("folder", aRepositoryMayBeAFolder)
			if manager == distros.Pacman {
				l.step("landlock", pacmansOwnSandboxIsNotInTheWay)
			}
			l.step("update", theUsersPackagesFollowAnUpdate)
		})
	}
}

// kind is one way to ask for packages.
type kind struct {
	name     string
	requests []string
	// brings is one of the packages that must come, so that the judge and Karapace cannot agree on nothing.
	brings string
	// indirect requests name no package. The lock cannot tell which stand for them, so all count as asked for.
	indirect bool
}

func (l lab) kinds() []kind {
	return []kind{
		{name: "plain", requests: []string{"app", "spare"}, brings: "lib 1:1.0-1"},
		{name: "version", requests: []string{l.OneVersion, "app"}, brings: "tool"},
		{name: "group", requests: []string{l.Group}, brings: "debugger", indirect: true},
		{name: "virtual", requests: []string{"mailer"}, brings: "postman", indirect: true},
		{name: "provider", requests: []string{"editor-b", "writer"}, brings: "editor-b"},
		{name: "replacing", requests: []string{"fetch-full"}, brings: "fetch-full"},
		{name: "vendor", requests: []string{"product"}, brings: "product"},
		{name: "native", requests: []string{"headers"}, brings: "crypto"},
		{name: "foreign", requests: []string{"headers", l.Foreign}, brings: "crypto"},
	}
}

// allKinds leaves out the last, so that a package for another architecture would stand out.
func (l lab) allKinds() kind {
	all, kinds := kind{name: "all", brings: "fetch-full", indirect: true}, l.kinds()
	for _, k := range kinds[:len(kinds)-1] {
		all.requests = append(all.requests, k.requests...)
	}
	slices.Sort(all.requests)
	all.requests = slices.Compact(all.requests)
	return all
}

func (l lab) buildsAsByHand(k kind) dbusapi.BuildResult {
	want := l.byHand(l.install(k.requests...))
	if !slices.ContainsFunc(want.packages, func(line string) bool { return strings.HasPrefix(line, k.brings+" ") }) {
		l.t.Fatalf("the manager did not install %s: %q", k.brings, want.packages)
	}

	built := l.build(l.lead, l.project(l.lead, k.name, k.requests))
	got := l.stateOf(l.lead, k.name)
	if k.indirect {
		got.requested = slices.DeleteFunc(got.requested, func(name string) bool {
			return !slices.Contains(want.requested, name)
		})
	}
	l.same(want, got)
	return built
}

func allKindsGiveOneID(l lab) {
	first := l.buildsAsByHand(l.allKinds())
	rig.Equal(l.t, l.sh(l.lead, "all", "cat /var/lib/lib.state"), "configured\n")

	l.mate.Shell("cp -r " + l.lead.Path("all") + " all")
	if second := l.build(l.mate, l.mate.Path("all"), "--locked"); second.EnvID != first.EnvID {
		l.mate.Shell("karapacectl export all all.tar")
		l.lead.Ctl("import", l.mate.Path("all.tar"), "other")
		l.t.Errorf("one lock gave two ids:\n%s", l.lead.Ctl("diff", "all", "other"))
	}

	bill := l.try(l.lead, "inspect", "all", "--cyclonedx")
	bill.Expect(0, "/lib@", "upstream=suite")
}

func aForgedRepositoryIsRefused(l lab) {
	l.site.Show(distros.ForgedDay)

	refusal := l.try(l.lead, "build", l.project(l.lead, "forged", []string{"product"})).Expect(1)
	if text := strings.ToLower(refusal.Stderr); !strings.Contains(text, "sign") && !strings.Contains(text, "key") {
		l.t.Errorf("the refusal names no signature or key:\n%s", refusal.Stderr)
	}
	if _, err := os.Stat(l.lead.Path("forged/karapace.lock")); err == nil {
		l.t.Error("the forged package was pinned")
	}
}

func theLockHoldsUntilItIsUpdated(l lab) {
	folder := l.project(l.lead, "locked", []string{"app"})
	first := l.build(l.lead, folder)

	l.project(l.lead, "locked", []string{"app", "product"})
	added := l.build(l.lead, folder)
	rig.Equal(l.t, fmt.Sprint(added.Packages), "[{product  1.0-1} {runtime  1.0-1}]")
	l.same(l.byHand(l.install("app", "product")), l.stateOf(l.lead, "locked"))

	// The cache has the files, so the day does not matter.
	l.site.Show(distros.SecondDay)
	l.try(l.lead, "rm", "--force", "locked").Expect(0)
	rig.Equal(l.t, l.build(l.lead, folder, "--locked", "--offline", "--no-cache").EnvID, added.EnvID)
	rig.Equal(l.t, added.EnvID == first.EnvID, false)

	l.lead.Shell("rm " + l.lead.Store + "/build/archives/*")
	l.try(l.lead, "build", folder, "--no-cache").Expect(1, "no longer to be had: app 1:1.0-1, lib 1:1.0-1")
	l.try(l.lead, "build", folder, "--update").Expect(0, "~ lib 1:1.0-1 -> 1:2.0-1")
	l.same(l.byHand(l.install("app", "product")), l.stateOf(l.lead, "locked"))
}

// A manager may use a file of a local repository where it lies, and download nothing.
func aRepositoryMayBeAFolder(l lab) {
	folder := l.project(l.lead, "local", []string{"app"},
		"[[step]]\ncopy = 'site'\nto = '/srv/site'\nbefore_packages = true",
		"[[step]]\nbefore_packages = true\nrun = '''sed -i 's#http://127[0-9.:]*#file:///srv/site#' $(grep -rl http://127 /etc)'''")
	l.lead.Shell(fmt.Sprintf("cp -rL %s local/site; cp %[1]s/../vendor.asc local/site", set.Folder(distros.FirstDay)))

	l.build(l.lead, folder)
	l.same(l.byHand(l.install("app")), l.stateOf(l.lead, "local"))

	l.lead.Shell("rm " + l.lead.Store + "/build/archives/*")
	l.try(l.lead, "rm", "--force", "local").Expect(0)
	l.build(l.lead, folder, "--locked", "--no-cache")
}

// Arch's image turns it off, but a tree from its bootstrap archive does not.
func pacmansOwnSandboxIsNotInTheWay(l lab) {
	l.build(l.lead, l.project(l.lead, "landlock", []string{"writer"},
		"[[step]]\nbefore_packages = true\nrun = 'sed -i /DisableSandbox/d /etc/pacman.conf'"))
	rig.Equal(l.t, l.sh(l.lead, "landlock", "sh /usr/bin/writer.all"), "writer 1.0\n")
}

func theUsersPackagesFollowAnUpdate(l lab) {
	// An update installs today's versions, so none is asked for.
	requests := slices.DeleteFunc(l.allKinds().requests, func(r string) bool {
		return r == l.OneVersion || r == "spare"
	})
	work := l.install(append(requests, l.Foreign)...) + "; " + l.Remove + " spare"
	l.sh(l.mate, "base", work+"; echo mine >/etc/app.conf")

	l.site.Show(distros.SecondDay)
	patch := l.Upgrade + " patched"
	l.publish(patch)

	update := decode[dbusapi.UpdateResult](l, l.try(l.mate, "update", "base", "--json")).Environments[0]
	l.same(l.byHand(patch, work), l.stateOf(l.mate, "base"))

	rig.Equal(l.t, fmt.Sprint(update.Removed), "[fetch-minimal spare]")
	rig.Equal(l.t, len(update.Conflicts), 1)
	rig.Equal(l.t, l.sh(l.mate, "base", "sh /usr/bin/lib.64; sh /usr/bin/patched.all; cat /etc/app.conf*"),
		"lib 1:2.0\npatched 1:2.0\nmine\nsetting=1:2.0\n")
}
