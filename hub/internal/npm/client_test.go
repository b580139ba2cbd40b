package npm

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapace-hub"}}))
}

// cli is the real npm, which knows of one hub and of nothing else.
type cli struct {
	t    *testing.T
	home string
}

func newCLI(t *testing.T, h *hubtest.Hub, token string) cli {
	rig.Require(t, "npm")
	config := fmt.Sprintf("registry=%s/npm/\nupdate-notifier=false\nfund=false\nfetch-retries=0\nprogress=false\n", h.URL)
	if token != "" {
		config += fmt.Sprintf("//%s/npm/:_authToken=%s\n", h.Address, token)
	}
	return cli{t, rig.WriteTree(t, ".npmrc", config, "global", "")}
}

func (c cli) command(dir string, args ...string) *exec.Cmd {
	command := exec.Command("npm", args...)
	command.Dir = dir
	command.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + c.home, "TMPDIR=" + os.TempDir(), "npm_config_globalconfig=" + filepath.Join(c.home, "global")}
	return command
}

// run expects npm's output to hold a text, and npm to fail if that starts with "!".
func (c cli) run(dir, want string, args ...string) string {
	c.t.Helper()
	out, err := c.command(dir, args...).CombinedOutput()
	if text, fails := strings.CutPrefix(want, "!"); fails != (err != nil) || !bytes.Contains(out, []byte(text)) {
		c.t.Fatalf("npm %q: %v, want %q\n%s", args, err, want, out)
	}
	return string(out)
}

func project(t *testing.T, name, version, more string) string {
	return rig.WriteTree(t, "index.js", "module.exports = '"+version+"'", "README.md", "# Read me",
		"package.json", fmt.Sprintf(`{"name":%q,"version":%q,"description":"Buttons and dials"%s}`, name, version, more))
}

func expectFile(t *testing.T, path, want string) {
	t.Helper()
	if data, err := os.ReadFile(path); !strings.Contains(string(data), want) {
		t.Fatalf("%s lacks %q: %v\n%s", path, want, err, data)
	}
}

func TestTheRealClientTakesAPackageThroughItsLife(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	admin := h.User("owner", "administrator")
	npm := newCLI(t, h, h.Token("owner"))
	first := project(t, "@team/ui", "1.0.0", "")
	npm.run(first, "+ @team/ui@1.0.0", "publish")
	npm.run(project(t, "@team/ui", "2.0.0-beta.1", ""), "+ @team/ui@2.0.0-beta.1", "publish", "--tag", "beta")
	publishBare(admin, "@team/ui", "1.1.0").Expect(201)
	// npm 9 puts words of its own in the place of the hub's.
	if out := npm.run(first, "!", "publish", "--force"); !strings.Contains(out, "@team/ui@1.0.0 is already published") && !strings.Contains(out, "EPUBLISHCONFLICT") {
		t.Errorf("got %s", out)
	}
	npm.run(first, "+stable: @team/ui@1.0.0", "dist-tag", "add", "@team/ui@1.0.0", "stable")
	npm.run(first, "-beta", "dist-tag", "rm", "@team/ui", "beta")
	npm.run(first, "", "deprecate", "@team/ui@1.0.0", "use <b>1.1</b>")
	npm.run(first, "stable: 1.0.0", "view", "@team/ui")

	app := project(t, "app", "1.0.0", "")
	npm.run(app, "use <b>1.1</b>", "install", "@team/ui@stable")
	expectFile(t, filepath.Join(app, "package-lock.json"), h.URL+`/npm/@team/ui/-/ui-1.0.0.tgz`)
	expectFile(t, filepath.Join(app, "package-lock.json"), `"integrity": "sha512-`)

	npm.run(first, "- @team/ui@1.1.0", "unpublish", "@team/ui@1.1.0")
	admin.Get("/npm/-/package/@team%2fui/dist-tags").Expect(200, `{"latest":"1.0.0","stable":"1.0.0"}`)
	admin.Get("/npm/@team/ui/-/ui-1.1.0.tgz").Expect(404)
	npm.run(first, "Buttons and dials", "search", "dials")
	npm.run(first, "- @team/ui", "unpublish", "@team/ui", "--force")
	admin.Get("/npm/@team/ui/package.json").Expect(404)
}

func TestTheRealClientInstallsThroughAMirrorAlsoWhenItsUpstreamIsDown(t *testing.T) {
	t.Parallel()
	hubtest.RequireAllClients(t)
	origin := hubtest.Start(t, "")
	publishBare(origin.Client, "leaf", "1.0.0").Expect(201)
	origin.Do("PUT", "/npm/@far/branch", rig.Tarball("package/package.json",
		`{"name":"@far/branch","version":"1.0.0","dependencies":{"leaf":"^1"}}`)).Expect(201)
	h := hubtest.Start(t, mirrorOf(origin.URL, "0s"))
	app := project(t, "app", "1.0.0", `,"dependencies":{"@far/branch":"1"}`)
	newCLI(t, h, "").run(app, "added 2 packages", "install")
	expectFile(t, filepath.Join(app, "package-lock.json"), h.URL+"/npm/leaf/-/leaf-1.0.0.tgz")
	origin.Stop()
	newCLI(t, h, "").run(app, "added 2 packages", "ci")
	expectFile(t, filepath.Join(app, "node_modules/leaf/index.js"), "1.0.0")
}

func TestTheRealClientLogsInOverARevokedTokenAndOut(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	writer, revoked := h.User("writer", "writer"), h.Token("writer")
	h.Run("token", "revoke", revoked)
	npm := newCLI(t, h, revoked)
	command := npm.command(npm.home, "login", "--auth-type=legacy")
	terminal, inner, err := pty.Open()
	rig.Check(t, err)
	defer terminal.Close()
	defer inner.Close()
	command.Stdin = inner
	login := rig.Start(t, command)
	for _, step := range [][2]string{{"Username:", writer.Name}, {"Password:", writer.Password}} {
		rig.Eventually(t, step[0], func() bool { return login.Exited() || strings.Contains(login.Output(), step[0]) })
		fmt.Fprintln(terminal, step[1])
	}
	if login.Wait() != 0 {
		t.Fatal("npm login failed")
	}
	config, err := os.ReadFile(filepath.Join(npm.home, ".npmrc"))
	rig.Check(t, err)
	_, rest, _ := strings.Cut(string(config), "_authToken=")
	token := strings.Fields(rest)[0]
	npm.run(npm.home, "writer", "whoami")
	npm.run(npm.home, "", "logout")
	h.Do("DELETE", logoutPath+token, nil, "Authorization: Bearer "+token).Expect(401)
	h.Stop()
	audit, err := os.ReadFile(filepath.Join(h.Data, "audit.log"))
	rig.Check(t, err)
	if logs := h.Process.Output() + string(audit); strings.Contains(logs, token) || !strings.Contains(logs, "revoked the token") {
		t.Errorf("the logs hold the token, or lack its end:\n%s", logs)
	}
}
