package clients_test

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

// packageManager is how one client is run. script is below nodeModules, and empty for npm itself.
type packageManager struct {
	name, script, publish, add string
}

var packageManagers = []packageManager{
	{name: "npm", publish: "publish", add: "install"},
	{name: "pnpm", script: "pnpm/bin/pnpm.cjs", publish: "publish --no-git-checks", add: "add"},
	{name: "yarn1", script: "yarn1/bin/yarn.js", publish: "publish --non-interactive", add: "add"},
	{name: "yarn4", script: "yarn4/bin/yarn.js", publish: "npm publish", add: "add"},
}

// program returns the start of a command line.
func (p packageManager) program(t *testing.T, s site) string {
	rig.Require(t, "npm")
	token := "KARAPACE_TOKEN=" + s.token
	if p.script == "" {
		return token + " npm "
	}

	path := filepath.Join(nodeModules, p.script)
	if _, err := os.Stat(path); err != nil {
		rig.Unavailable(t, p.name+" is not installed")
	}
	return token + " node " + path + " "
}

// fromPage returns the text to copy that a package's web page has for a file.
func fromPage(t *testing.T, s site, name, file string) string {
	pattern := regexp.MustCompile(`(?s)In ` + regexp.QuoteMeta(file) + `, .*?<code>(.*?)</code>`)

	match := pattern.FindStringSubmatch(s.writer.Get("/ui/npm?name=" + name).Expect(200).Body)
	if match == nil {
		t.Fatalf("the page of %s has nothing for %s", name, file)
	}
	return html.UnescapeString(match[1]) + "\n"
}

// home returns a home folder with the settings from the pages of some packages. The
// first has no scope, so that the clients know of the site and of no other server.
func home(t *testing.T, s site, packages ...string) string {
	npmrc := s.setting(t, "npm, pnpm, Yarn 1", 0) + "\nupdate-notifier=false\nfund=false\nfetch-retries=0\n"
	yarn1 := fmt.Sprintf("registry %q\ndisable-self-update-check true\n", s.URL+"/npm/")
	yarn4 := s.setting(t, "Yarn 4", 0) + "\nenableTelemetry: false\nnodeLinker: node-modules\nhttpRetry: 0\n" +
		"npmPreapprovedPackages: ['@team/*', leaf, secret]\n"

	for _, name := range packages {
		npmrc += fromPage(t, s, name, ".npmrc")
		yarn4 += fromPage(t, s, name, ".yarnrc.yml")
	}
	return rig.WriteTree(t, ".npmrc", npmrc, ".yarnrc", yarn1, ".yarnrc.yml", yarn4)
}

func project(t *testing.T, name, more string) string {
	manifest := fmt.Sprintf(`{"name":%q,"version":"1.0.0","license":"MIT"%s}`, name, more)
	return rig.WriteTree(t, "package.json", manifest, "index.js", "console.log('this is "+name+"')")
}

func TestEachPackageManagerPublishesAndInstalls(t *testing.T) {
	t.Parallel()
	onEachSite(t, "", func(t *testing.T, s site) {
		leaf := rig.Tarball("package/package.json", `{"name":"leaf","version":"1.0.0"}`,
			"package/index.js", "console.log('this is leaf')")
		s.writer.Do("PUT", "/npm/leaf", leaf).Expect(201)
		scoped := rig.Tarball("package/package.json", `{"name":"@team/ui","version":"1.0.0"}`)
		s.writer.Do("PUT", "/npm/@team/ui", scoped).Expect(201)

		for _, p := range packageManagers {
			t.Run(p.name, func(t *testing.T) {
				if !s.proxied {
					hubtest.RequireAllClients(t)
				}
				program, home, name := p.program(t, s), home(t, s, "leaf", "@team/ui"), "@team/by-"+p.name

				publish := program + p.publish
				if p.name == "yarn4" {
					publish = program + "install; " + publish // It packs only an installed project.
				}
				shell(t, home, project(t, name, `,"dependencies":{"leaf":"1"}`), publish).Expect(0)
				s.writer.Get("/npm/"+name+"/1.0.0").Expect(200, `"tarball":"https://`+s.host+"/npm/"+name+"/-/")

				use := fmt.Sprintf(`%s %s %s; node -e "require('%[3]s'); require(require.resolve('leaf', `+
					`{paths: [require('fs').realpathSync('node_modules/%[3]s')]}))"`, program, p.add, name)
				shell(t, home, project(t, "app", ""), use).Expect(0, "this is "+name, "this is leaf")
			})
		}
	})
}

// The answers have the keys that npm, Yarn 4 and pnpm read. The clients are real, and the upstream is not.
const (
	bulkAdvisories = `{"leaf":[{"id":1,"url":"https://advisories.example.org/1","title":"Leaf rot","severity":"high",
		"vulnerable_versions":"<2.0.0","cwe":[],"cvss":{"score":0,"vectorString":null}}]}`
	treeAdvisories = `{"actions":[],"muted":[],"advisories":{"1":{"id":1,"title":"Leaf rot","module_name":"leaf",
		"severity":"high","vulnerable_versions":"<2.0.0","patched_versions":">=2.0.0","cves":[],
		"url":"https://advisories.example.org/1","findings":[{"version":"1.0.0","paths":[]}]}},
		"metadata":{"vulnerabilities":{"info":0,"low":0,"moderate":0,"high":1,"critical":0},"totalDependencies":2}}`
)

func startAdvisories(t *testing.T) string {
	leaf := rig.Tarball("package/package.json", `{"name":"leaf","version":"1.0.0"}`)

	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if strings.Contains(r.URL.Path+string(body), "secret") {
			t.Errorf("the upstream has learnt a private name: %s %s", r.URL, body)
		}

		switch asksOfLeaf := strings.Contains(string(body), `"leaf"`); {
		case r.URL.Path == "/leaf":
			fmt.Fprint(w, `{"name":"leaf","dist-tags":{"latest":"1.0.0"},"time":{"1.0.0":"2020-01-01T00:00:00Z"},`+
				`"versions":{"1.0.0":{"name":"leaf","version":"1.0.0","dist":{}}}}`)
		case strings.HasSuffix(r.URL.Path, ".tgz"):
			_, _ = w.Write(leaf)
		case asksOfLeaf && strings.HasSuffix(r.URL.Path, "/advisories/bulk"):
			fmt.Fprint(w, bulkAdvisories)
		case asksOfLeaf && strings.HasSuffix(r.URL.Path, "/audits/quick"):
			fmt.Fprint(w, treeAdvisories)
		default:
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(upstream.Close)
	return upstream.URL
}

// Yarn 1 is left out: it sends every audit to its maker's registry, whatever its settings.
func TestAuditsAreRelayedWithoutOurOwnNames(t *testing.T) {
	t.Parallel()
	s := startBehindNginx(t, fmt.Sprintf("[npm.upstream]\nurl = %q", startAdvisories(t)))
	ours := rig.Tarball("package/package.json", `{"name":"secret","version":"1.0.0","dependencies":{"leaf":"1"}}`)
	s.writer.Do("PUT", "/npm/secret", ours).Expect(201)

	audits := map[string]string{"npm": "audit", "pnpm": "audit", "yarn4": "npm audit --recursive"}
	for _, p := range packageManagers {
		if audit := audits[p.name]; audit != "" {
			t.Run(p.name, func(t *testing.T) {
				if p.name != "npm" {
					hubtest.RequireAllClients(t)
				}

				app := project(t, "secret-app", `,"dependencies":{"secret":"1"}`)
				program := p.program(t, s)
				shell(t, home(t, s, "secret"), app, program+"install; "+program+audit).Expect(1, "Leaf rot")
			})
		}
	}
}
