// Package distributions_test is the one suite that every package manager passes, for build and for update.
//
// Its judge is the manager itself: Karapace must leave the packages that the manager's own commands leave.
package distributions_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/distros"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/sandbox"
)

var set = distros.Chosen()

func TestMain(m *testing.M) {
	set.Prepare()
	os.Exit(rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}}))
}

// lab is a lead and a teammate, who both have the manager's tree as "base", and the repositories that it uses.
type lab struct {
	t *testing.T
	distros.Manager
	site       *distros.Site
	lead, mate *rig.Machine
	remote     string
}

func newLab(t *testing.T, manager distros.Manager) lab {
	l := lab{t, manager, set.Serve(t), rig.NewMachine(t), rig.NewMachine(t), rig.TempDir(t)}
	l.lead.Ctl("import", set.Tree(t, manager), "base")
	l.publish(l.site.Connect())
	l.mate.Ctl("pull", "base", "--remote", l.remote)
	return l
}

// step runs a part of the suite, which starts on the first day.
func (l lab) step(name string, run func(lab)) {
	l.t.Run(name, func(t *testing.T) {
		l.t = t
		l.site.Show(distros.FirstDay)
		run(l)
	})
}

// slowStep is a step that only `make test-managers` runs.
func (l lab) slowStep(name string, run func(lab)) {
	if rig.AllPackageTests() {
		l.step(name, run)
	}
}

func (l lab) try(m *rig.Machine, args ...string) rig.Result {
	l.t.Helper()
	return rig.Run(l.t, m.Command("karapacectl", args...))
}

func (l lab) sh(m *rig.Machine, env, script string) string {
	l.t.Helper()
	return l.try(m, "run", env, "--", "sh", "-ec", script).Expect(0).Stdout
}

func decode[T any](l lab, result rig.Result) (value T) {
	l.t.Helper()
	rig.Check(l.t, json.Unmarshal([]byte(result.Expect(0).Stdout), &value))
	return value
}

// publish has the lead run a script in base, and push the result.
func (l lab) publish(script string) {
	l.t.Helper()
	l.sh(l.lead, "base", script)
	l.try(l.lead, "commit", "base", "--as", "base").Expect(0)
	l.try(l.lead, "push", "base", "--remote", l.remote).Expect(0)
}

// project writes a manifest into a folder of that name, and returns the folder.
func (l lab) project(m *rig.Machine, name string, requests []string, more ...string) string {
	list, _ := json.Marshal(requests)
	manifest := fmt.Sprintf("manifest_version = 1\n[base]\nimage = 'env:base'\n[system]\npackages = %s\n", list)
	return rig.WriteFiles(l.t, m.Path(name), map[string]string{"karapace.toml": manifest + strings.Join(more, "\n")})
}

func (l lab) build(m *rig.Machine, folder string, flags ...string) dbusapi.BuildResult {
	l.t.Helper()
	return decode[dbusapi.BuildResult](l, l.try(m, append([]string{"build", "--json", folder}, flags...)...))
}

func (l lab) install(requests ...string) string {
	return l.Install + " '" + strings.Join(requests, "' '") + "'"
}

// state is what a manager says that it has: its packages, and the names of those that were asked for.
type state struct{ packages, requested []string }

const divider = "\n--\n"

func (l lab) question() string { return l.List + "; echo; echo --; " + l.Requested }

func parseState(answer string) state {
	lines := func(text string) []string {
		return slices.Compact(slices.Sorted(strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' })))
	}
	packages, requested, _ := strings.Cut(answer, divider)
	return state{lines(packages), lines(requested)}
}

// byHand runs commands in the manager's tree, with no store and no daemon.
func (l lab) byHand(commands ...string) state {
	l.t.Helper()
	script := "(" + l.site.Connect() + "; " + strings.Join(commands, "; ") + ") >&2; " + l.question()

	var answer, log bytes.Buffer
	status, err := sandbox.RunStep(l.t.Context(), sandbox.Step{
		Overlay: sandbox.Overlay{Dir: rig.TempDir(l.t), Lowers: []string{set.Tree(l.t, l.Manager)}},
		Command: []string{"sh", "-ec", script}, Stdout: &answer, Stderr: &log,
	})
	if err != nil || status != 0 {
		l.t.Fatalf("%s\nended with status %d and %v:\n%s", script, status, err, &log)
	}
	return parseState(answer.String())
}

// stateOf asks an environment's own manager, and checks that `inspect` says the same.
func (l lab) stateOf(m *rig.Machine, env string) state {
	l.t.Helper()
	own := parseState(l.sh(m, env, l.question()))

	var packages, requested string
	for _, p := range decode[dbusapi.PackagesResult](l, l.try(m, "inspect", env, "--packages", "--json")).Packages {
		packages += fmt.Sprintln(p.Name, p.Version, p.Arch)
		if p.Requested {
			requested += p.Name + "\n"
		}
	}
	l.same(own, parseState(packages+divider+requested))
	return own
}

func (l lab) same(want, got state) {
	l.t.Helper()
	rig.Equal(l.t, strings.Join(got.packages, "\n"), strings.Join(want.packages, "\n"))
	rig.Equal(l.t, strings.Join(got.requested, " "), strings.Join(want.requested, " "))
}
