package containers_test

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestADevContainerIsBuiltWithItsFeatures(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	rig.Require(t, "devcontainer")
	asSaved := func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n") }
	d.write(".devcontainer/go/devcontainer.json", asSaved(`// A comment
{
	"name": "Shop", /* another */
	"build": {"dockerfile": "../Dockerfile", "context": "../..", "args": {"A": "${localEnv:FROM_SHELL}", "B": "file"}},
	"features": {"../greeter": {"word": "hi"}},
	"initializeCommand": "touch ran-on-host",
	"containerEnv": {"PLAIN": "a b", "TOKEN": "${localEnv:TOKEN}", "ODD": "\"$x\" \\ 'y'"},
	"forwardPorts": [3000,],
}`),
		".devcontainer/Dockerfile", "FROM localhost/base\nARG A B\nCOPY README /\n"+
			"RUN --mount=type=secret,id=key echo $A $B $(wc -c </run/secrets/key) >/args; date +%s%N >/stamp\n",
		".devcontainer/greeter/devcontainer-feature.json", asSaved(`{"id": "greeter", "version": "1.0.0",
			"options": {"word": {"type": "string", "default": "no"}}, "containerEnv": {"GREETER": "1"}, "privileged": true}`),
		".devcontainer/greeter/install.sh", asSaved("#!/bin/sh\necho $WORD >/word; date +%s%N >>/stamp\n"))
	const build = "FROM_SHELL=shell TOKEN=leads-own key=abc karapacectl build --secret key --build-arg B=flag"

	d.sh(build).Expect(0, "building from .devcontainer/go/devcontainer.json", "no effect here: initializeCommand, name",
		"no effect here: forwardPorts, privileged")
	d.prints(`karapacectl run shop -- sh -c 'cat /args /word; echo $PLAIN $GREETER'; ls`,
		"shell flag 3\nhi\na b 1\nREADME\n")
	d.prints(`TOKEN=mine karapacectl run shop -- sh -c 'echo "[$TOKEN] $ODD"'`, "[] \"$x\" \\ 'y'\n")
	d.sh(build).Expect(0, "is up to date")
	d.prints("karapacectl save shop - | zstd -d | grep -ao 'leads-own\\|localEnv:TOKEN' | sort -u", "localEnv:TOKEN\n")
}

func TestAComposeServiceIsTheEnvironment(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	rig.Require(t, "devcontainer")
	d.write(".devcontainer/devcontainer.json", `{"dockerComposeFile": "compose.yml", "service": "app",
		"workspaceFolder": "/workspaces/${localWorkspaceFolderBasename}", "postCreateCommand": "echo $PWD $DB $MODE >made"}`,
		".devcontainer/.env", "DB=shop\r\n",
		".devcontainer/compose.yml", `services:
  app:
    image: localhost/base
    env_file: .env
    environment: {MODE: dev}
    volumes: ["../..:/workspaces:cached", "cache:/var/cache/app"]
    network_mode: service:db
  db: {image: localhost/absent}
`)

	d.sh("karapacectl build").Expect(0, "compose -f .devcontainer/compose.yml up -d db", "no effect here: network_mode")
	d.prints("karapacectl enter --set-up -- cat made", "/workspaces/shop shop dev\n")
	d.sh("karapacectl volume list shop").Expect(0, "/var/cache/app")
}

func TestAPublishedFeatureIsPinnedByItsLock(t *testing.T) {
	t.Parallel()
	if !rig.Long() {
		t.Skip("make test-long runs this")
	}
	d := newDesk(t)
	rig.Require(t, "devcontainer")
	registry := strings.Replace(rig.NewRegistry(t).Address, "127.0.0.1", "localhost", 1)
	publish := func(version string) {
		d.write("../src/tool/devcontainer-feature.json", `{"id": "tool", "name": "Tool", "version": "`+version+`"}`,
			"../src/tool/install.sh", "#!/bin/sh\necho "+version+" >/version\n")
		d.Shell("devcontainer features publish src --registry " + registry + " --namespace team")
	}
	d.write(".devcontainer.json", `{"image": "localhost/base", "features": {"`+registry+`/team/tool:1": {}}}`)
	const look = " >&2; karapacectl run shop -- cat /version"

	publish("1.0.0")
	d.sh("karapacectl build --locked").Expect(1, "Lockfile")
	d.prints("karapacectl build"+look, "1.0.0\n").Expect(0, "wrote .devcontainer-lock.json")
	publish("1.1.0")
	d.prints("karapacectl build --locked"+look, "1.0.0\n")
	d.prints("karapacectl build --update"+look, "1.1.0\n")
}
