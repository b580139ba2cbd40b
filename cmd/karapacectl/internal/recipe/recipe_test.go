package recipe

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/devcontainer"
)

func TestTheFirstKindOfFileIsTaken(t *testing.T) {
	order := []string{
		ManifestName, ".devcontainer/devcontainer.json", ".devcontainer.json", ".devcontainer/go/devcontainer.json",
		"Dockerfile", "Containerfile",
	}
	folder := t.TempDir() + "/[a] b"
	for _, name := range order {
		rig.WriteFiles(t, folder, map[string]string{name: ""})
	}

	for _, name := range order {
		for _, path := range []string{folder, folder + "/" + name} {
			project, err := Find(path)
			rig.Check(t, err)
			rig.Equal(t, project.Folder+" "+project.File, folder+" "+name)
			rig.Equal(t, project.IsManifest(), name == ManifestName)
		}
		rig.Check(t, os.Remove(folder+"/"+name))
	}

	_, err := Find(folder)
	expectError(t, err, "karapacectl new")
	rig.WriteFiles(t, folder, map[string]string{
		".devcontainer/a/devcontainer.json": "", ".devcontainer/b/devcontainer.json": "",
	})
	_, err = Find(folder)
	expectError(t, err, ".devcontainer/b/devcontainer.json")
}

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func TestAFileOfAnyNameIsKnownByItsContent(t *testing.T) {
	for content, want := range map[string]string{
		"\ufeff# syntax\r\n\r\nfrom debian\r\n":   "file",
		"[base]\nimage = './ci/Dockerfile'":       "ci/Dockerfile",
		"[base]\nimage = '../Dockerfile'":         "",
		"from = 1\n[base]\nimage = 'debian'":      "",
		"[base]\nimage='Dockerfile'\ncontext='/'": "",
	} {
		project, err := Find(rig.WriteTree(t, "file", content) + "/file")
		rig.Check(t, err)
		if got := project.Recipe; (got == nil) != (want == "") || got != nil && got.File != want {
			t.Errorf("%q has the recipe %+v", content, got)
		}
	}
}

// prepared is what the command devcontainer would be given for a project.
type prepared struct {
	devcontainer.Settings
	text, notes string
	build       imageSettings
}

func prepare(t *testing.T, files ...string) (p prepared, err error) {
	project, err := Find(rig.WriteTree(t, files...))
	rig.Check(t, err)
	b := &build{Project: project, engine: "docker", scratch: t.TempDir()}
	c, err := readConfiguration(b.path(b.File), b.File)
	if err == nil {
		_, err = b.writeConfiguration(c, b.scratch+"/out")
	}
	if err != nil {
		return p, err
	}

	text, err := os.ReadFile(b.scratch + "/out/devcontainer.json")
	rig.Check(t, err)
	p.text, p.notes = strings.ReplaceAll(string(text), project.Folder, "/p"), strings.Join(b.notes, "\n")
	rig.Check(t, json.Unmarshal([]byte(p.text), &c))
	p.build = c.Build
	p.Settings, err = devcontainer.Parse(p.text)
	return p, err
}

const config = ".devcontainer/devcontainer.json"

func TestNothingThatReachesTheHostIsPassedOn(t *testing.T) {
	p, err := prepare(t, ".devcontainer/Dockerfile", "FROM a", config, `{"initializeCommand": "touch x", "build": {
		"dockerfile": "Dockerfile", "context": "..",
		"options": ["--runtime", "./x", "--add-host", "db:10.0.0.1", "-v=/:/host", "--network=host", "--label"]}} // end`)
	rig.Check(t, err)

	rig.SameLines(t, []string{"--add-host=db:10.0.0.1", "--network=host"}, p.build.Options)
	rig.Equal(t, p.build.Context, "/p")
	if strings.Contains(p.text, "touch") || !strings.Contains(p.notes, "--runtime, -v, --label") {
		t.Errorf("%s\n%s", p.text, p.notes)
	}
}

func TestAComposeServiceBecomesTheEnvironment(t *testing.T) {
	t.Setenv("TOKEN", "private")
	p, err := prepare(t, config, `{"dockerComposeFile": ["../compose.yml", "extra.yml"], "service": "app",
			"workspaceFolder": "/workspaces/${localWorkspaceFolderBasename}", "containerEnv": {"MODE": "own"}}`,
		".env", "V=3\n", "Dockerfile", "FROM a",
		"compose.yml", `
x-shared: &shared {user: node, command: sleep infinity}
services:
  db: {image: postgres}
  app:
    <<: *shared
    build: {context: ., args: {VARIANT: "${V:-1}", PORT: 80}}
    env_file: .env
    environment: [MODE=compose, TOKEN, "URL=db:${PORT:-5432}/$$"]
    volumes: ["..:/workspaces:cached", "cache:/var/cache/app"]`,
		".devcontainer/extra.yml", `
services:
  app:
    build: {target: dev}
    environment: {COUNT: 2}
    volumes: ["~/.aws:/root/.aws:ro", {type: bind, source: ./data, target: /data}]`)
	rig.Check(t, err)

	rig.Equal(t, p.build.Dockerfile+" "+p.build.Target+" "+string(p.build.Args["VARIANT"]), "/p/Dockerfile dev 3")
	rig.Equal(t, p.User, "node")
	rig.Equal(t, p.Services, "docker compose -f compose.yml -f .devcontainer/extra.yml up -d db")
	rig.SameLines(t, []string{".env"}, p.EnvFiles)
	rig.SameLines(t, []string{"COUNT=2", "MODE=own", "TOKEN=", "URL=db:5432/$"}, p.Environment(nil, devcontainer.Scope{}))
	rig.SameLines(t, []string{"/var/cache/app"}, p.Volumes())
	rig.Equal(t, p.Mounts[1],
		devcontainer.Mount{Type: "bind", Source: "${localEnv:HOME}/.aws", Target: "/root/.aws", ReadOnly: true})
	rig.Equal(t, p.Mounts[2].Source, "${localWorkspaceFolder}/data")
	if strings.Contains(p.text, "private") || !strings.Contains(p.notes, "no effect here: command") {
		t.Errorf("%s\n%s", p.text, p.notes)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for content, want := range map[string]string{
		"{\n\"image\": \"a\"\n\"b\": 1}":                     "line 3",
		"{\n\"image\": 3}":                                   "line 2: image cannot be a JSON number",
		"null":                                               "names no image",
		`{"image": "a", "postCreateCommand": 1}`:             "postCreateCommand must be",
		`{"image": "a", "features": {"../up": {}}}`:          "outside .devcontainer",
		`{"image": "a", "features": {"./gone": {}}}`:         "cannot read the feature ./gone",
		`{"build": {"dockerfile": "Gone"}}`:                  "Gone",
		`{"dockerComposeFile": "c.yml", "service": "wbe"}`:   "have [web]",
		`{"dockerComposeFile": "bad.yml", "service": "web"}`: "bad.yml: line 2",
		strings.Repeat("[", 1<<20):                           "limit",
	} {
		_, err := prepare(t, config, content,
			".devcontainer/c.yml", "services: {web: {}}", ".devcontainer/bad.yml", "a:\n\tb")
		expectError(t, err, want)
	}
}
