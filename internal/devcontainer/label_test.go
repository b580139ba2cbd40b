package devcontainer

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

const threeEntries = `[
	{"remoteUser": "node", "containerEnv": {"A": "base", "B": 2}, "postStartCommand": "first start",
	 "mounts": ["source=old,target=/data", "type=tmpfs,dst=/scratch"]},
	{"id": "./db", "privileged": true, "postCreateCommand": {"b": ["echo", "a b"], "a": "seed", "none": ""},
	 "mounts": [{"type": "volume", "source": "db-${devcontainerId}", "target": "/var/lib/db/"}]},
	{"containerUser": "root", "containerEnv": {"A": "own"}, "onCreateCommand": "make", "postStartCommand": [],
	 "remoteEnv": {"PATH": "${containerEnv:PATH}:${containerWorkspaceFolder}/bin", "GONE": null,
	               "T": "${localEnv:TOKEN:none}", "C": "${containerEnv:A}"},
	 "mounts": ["src=${localEnv:HOME}/d,dst=/data,type=bind,readonly",
	            "source=m,target=${containerWorkspaceFolder}/node_modules"],
	 "customizations": {"vscode": {}}}]`

func TestEntriesMergeByTheSpecification(t *testing.T) {
	s, err := Parse(threeEntries)
	rig.Check(t, err)
	scope := s.ScopeIn("/home/a/shop")

	rig.Equal(t, s.User, "node")
	rig.SameLines(t, []string{"A=own", "B=2", "C=own", "PATH=/bin:/workspaces/shop/bin", "T=none"},
		s.Environment([]string{"PATH=/bin", "GONE=1"}, scope))
	rig.SameLines(t, []string{"TOKEN"}, s.HostVariables())
	rig.SameLines(t, []string{"/var/lib/db"}, s.Volumes())
	rig.Equal(t, s.Mounts[2], Mount{Bind, "${localEnv:HOME}/d", "/data", true})
	rig.SameLines(t, []string{"customizations.vscode", "privileged"}, s.Ignored)
	rig.Equal(t, len(s.Notes()), 3)

	var commands []string
	for _, command := range s.Commands {
		for _, program := range command.Programs {
			commands = append(commands, fmt.Sprint(command.Stage, " ", program.Shell(scope)))
		}
	}
	rig.SameLines(t, []string{
		"onCreateCommand make", "postCreateCommand seed", "postCreateCommand exec echo 'a b'",
		"postStartCommand first start",
	}, commands)
}

func TestTheImagesUserCountsLeast(t *testing.T) {
	for label, want := range map[string]string{"": "1000", `{"containerUser": "a"}`: "a", `[{}, null]`: "1000"} {
		kept, err := Normalize(label, "1000:1000")
		rig.Check(t, err)
		s, err := Parse(kept)
		rig.Check(t, err)
		rig.Equal(t, s.User, want)
	}
}

func TestABadLabelIsExplained(t *testing.T) {
	for label, want := range map[string]string{
		`[{`: "end of JSON", `{"remoteUser": 3}`: "remoteUser cannot be a JSON number", `[3]`: "JSON number",
		`{"mounts": ["source=a"]}`: "no target", `{"onCreateCommand": 1}`: "onCreateCommand must be",
		strings.Repeat("[", maxLabelSize+1): "limit",
	} {
		if _, err := Normalize(label, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: %v", label, err)
		}
	}
}

func TestArgumentsStayTextInARealShell(t *testing.T) {
	random, alphabet := rand.New(rand.NewPCG(1, 2)), []rune("a '\"\\$`;*\n=~#é-")
	program := Program{Args: []string{"printf", `%s\0`}}
	for range 300 {
		word := make([]rune, random.IntN(6))
		for i := range word {
			word[i] = alphabet[random.IntN(len(alphabet))]
		}
		program.Args = append(program.Args, string(word))
	}

	printed, err := exec.Command("sh", "-c", program.Shell(Scope{})).Output()
	rig.Check(t, err)
	rig.Equal(t, string(printed), strings.Join(program.Args[2:], "\x00")+"\x00")
}

func TestEnvFiles(t *testing.T) {
	rig.SameLines(t, []string{"A=1", "B=x # y", "C=z", "D="},
		ParseEnvFile("# E=1\nA=1 # one\nexport B=\"x # y\"\n\nC = 'z'\nD=\nF"))
}

func TestRecipesAreKnownByName(t *testing.T) {
	for name, want := range map[string]bool{
		"Dockerfile": true, "ci/containerfile.dev": true, "dev.Dockerfile": true, ".devcontainer.json": true,
		"debian": false, "dockerfile.tar.gz": false, "env:dockerfile": false, "Dockerfile.toml": false,
	} {
		if IsRecipe(name) != want {
			t.Errorf("%s: want %v", name, want)
		}
	}
}
