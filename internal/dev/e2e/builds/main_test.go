// Package builds_test builds environments from manifests, as users who are not root.
package builds_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	if onRealDebian() {
		realDebian.Prepare()
	}
	os.Exit(rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}, Released: true}))
}

// readEarly reads a file of the repository before the tests give up root, which may be needed to reach it.
func readEarly(path string) string {
	content, err := os.ReadFile("../../../../" + path)
	if err != nil {
		panic(err)
	}
	return string(content)
}

// project is a machine with the folder "app", in which its commands run.
type project struct {
	*rig.Machine
	t   testing.TB
	dir string
}

// newProject has a root file system of busybox in the folder "tree", and as app/base.tar.
func newProject(t testing.TB) *project {
	t.Helper()
	p := projectOn(t, rig.NewMachine(t))
	rig.BusyboxTree(t, p.Machine)
	p.Shell(`for tool in grep head mv od readlink sed test wget; do ln -s busybox tree/bin/$tool; done; tar -C tree -cf app/base.tar .`)
	return p
}

func projectOn(t testing.TB, m *rig.Machine) *project {
	t.Helper()
	p := &project{Machine: m, t: t, dir: m.Path("app")}
	rig.Check(t, os.Mkdir(p.dir, 0o755))

	// If a mirror were ever passed over, the request would end here and not at a public registry.
	guard := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("a build tried to reach %s", r.Host)
		http.Error(w, "only loopback", http.StatusForbidden)
	}))
	t.Cleanup(guard.Close)
	m.Env = append(m.Env, "https_proxy="+guard.URL)
	return p
}

// clone gives somebody else a copy of the project, checked out with another umask.
func (p *project) clone() *project {
	p.t.Helper()
	other := projectOn(p.t, rig.NewMachine(p.t))
	other.Shell("umask 077; cp -r " + p.dir + "/. app")
	return other
}

// in returns the same machine, with commands in another folder of the home.
func (p *project) in(folder string) *project {
	p.t.Helper()
	rig.Check(p.t, os.MkdirAll(p.Path(folder), 0o755))
	return &project{Machine: p.Machine, t: p.t, dir: p.Path(folder)}
}

func (p *project) write(name, content string) {
	p.t.Helper()
	rig.WriteFiles(p.t, p.dir, map[string]string{name: content})
}

func (p *project) read(name string) string {
	p.t.Helper()
	content, err := os.ReadFile(filepath.Join(p.dir, name))
	rig.Check(p.t, err)
	return string(content)
}

// manifest writes one whose fourth line is the first of rest.
func (p *project) manifest(image string, rest ...string) {
	p.t.Helper()
	p.write("karapace.toml", "manifest_version = 1\n[base]\nimage = '"+image+"'\n"+strings.Join(rest, "\n")+"\n")
}

func run(script string) string { return "[[step]]\nrun = '''" + script + "'''" }

func (p *project) try(args ...string) rig.Result {
	p.t.Helper()
	command := p.Command("karapacectl", args...)
	command.Dir = p.dir
	return rig.Run(p.t, command)
}

// build must succeed.
func (p *project) build(flags ...string) dbusapi.BuildResult {
	p.t.Helper()
	return decode[dbusapi.BuildResult](p.t, p.try(append([]string{"build", "--json"}, flags...)...).Expect(0).Stdout)
}

// sh runs a script, which must succeed, in the environment "app".
func (p *project) sh(script string) string {
	p.t.Helper()
	return p.try("run", "app", "--", "sh", "-ec", script).Expect(0).Stdout
}

func (p *project) expect(script, want string) {
	p.t.Helper()
	rig.Equal(p.t, p.sh(script), want)
}

func (p *project) id() dbusapi.EnvID {
	p.t.Helper()
	return rig.JSON[dbusapi.Details](p.Machine, "inspect", "app").EnvID
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	rig.Check(t, json.Unmarshal([]byte(text), &value))
	return value
}
