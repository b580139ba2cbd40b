package setup

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/devcontainer"
)

func planOf(stages ...devcontainer.Stage) Plan {
	plan := Plan{Name: "dev", Folder: "/shop"}
	for _, stage := range stages {
		plan.Steps = append(plan.Steps, Step{Stage: stage, Lines: []string{"true"}})
	}
	return plan
}

func TestAYesHoldsOnlyForThatPlan(t *testing.T) {
	settings, plan, asked := t.TempDir(), planOf(devcontainer.PostCreate), 0
	obtain := func(agreed bool, reply string) bool {
		ask := func() (bool, error) { asked++; return reply == "y", nil }
		if reply == "" {
			ask = nil
		}
		may, err := LoadConsent(settings, "dev").Obtain(plan, agreed, ask)
		rig.Check(t, err)
		return may
	}

	got := fmt.Sprint(obtain(false, ""), obtain(false, "n"), obtain(false, "y"),
		obtain(true, "n"), obtain(false, ""), asked)
	rig.Equal(t, got, "false false false true true 1")

	for _, change := range []func(){
		func() { plan.Steps[0].Lines[0] = "other" },
		func() { plan.Folder = "/other" },
		func() { plan.Variables = []string{"TOKEN"} },
		func() { LoadConsent(settings, "dev").Withdraw() },
		func() {
			rig.Check(t, os.WriteFile(LoadConsent(settings, "dev").path, []byte(`{"answer": "yes"`), 0o600))
		},
	} {
		change()
		rig.Equal(t, fmt.Sprint(obtain(false, ""), obtain(false, "y")), "false true")
	}
}

func TestEachStageRunsAsOftenAsTheSpecificationSays(t *testing.T) {
	dir, plan := rig.WriteTree(t, "upper/file", ""), planOf(devcontainer.Stages...)
	carry := func(session string, failing int) (ran string) {
		_, err := plan.Carry(t.Context(), Place{Dir: dir, Session: session, Run: func(step int) error {
			if ran += fmt.Sprint(step); step == failing {
				return errors.New("failed")
			}
			return nil
		}})
		rig.Equal(t, err != nil, failing >= 0)
		return ran
	}

	rig.Equal(t, carry("a", 1), "01")
	rig.Equal(t, carry("a", -1), "1234")
	rig.Equal(t, carry("a", -1), "4")
	rig.Equal(t, carry("b", -1), "34")
	rig.Check(t, errors.Join(os.Rename(dir+"/upper", dir+"/old"), os.Mkdir(dir+"/upper", 0o700)))
	rig.Equal(t, carry("c", -1), "01234")
}

func TestTheLinesOfAStepRunSideBySideAndAllMustSucceed(t *testing.T) {
	run := func(lines ...string) rig.Result {
		argv := Step{Lines: lines}.Command()
		command := exec.Command(argv[0], argv[1:]...)
		command.Dir, command.Stdin = t.TempDir(), strings.NewReader("the user's input")
		return rig.Run(t, command)
	}

	run("until [ -e b ]; do sleep 0.01; done; echo met", "touch b").Expect(0, "met")
	run("exit 3", "true").Expect(3)
	result := run("cat; echo said").Expect(0)
	rig.Equal(t, result.Stdout+"|"+result.Stderr, "|said\n")
}

func TestProbedFoldersJoinTheImagesPath(t *testing.T) {
	rig.SameLines(t,
		[]string{"PATH=/opt/bin:/bin", "A=1", "NVM_DIR=/n", "PATH=/home/dev/bin:/opt/bin:/bin:/games"},
		mergeProbed([]string{"PATH=/opt/bin:/bin", "A=1"},
			[]string{"PATH=/home/dev/bin:/home/dev/bin:/bin:/games", "A=1", "HOME=/home/dev", "NVM_DIR=/n", ""}))
}

func TestTheImagesUserIsNamedOrOnItsPath(t *testing.T) {
	lowers := []string{t.TempDir(), rig.WriteTree(t, "etc/passwd", "dev:x:1000:1000::/home/dev:/bin/sh\ndb:x:70:70::/:\n")}
	for _, c := range [][3]string{
		{"1000", "", "dev"}, {"db", "/home/dev/bin", "db"}, {"root", "/bin:/home/dev/bin", "dev"},
		{"root", "/bin", "root"}, {"", "/root/.cargo/bin", "root"}, {"", "/bin", ""}, {"gone", "", ""},
	} {
		account, _ := ImageUser(lowers, c[0], []string{"PATH=" + c[1]})
		rig.Equal(t, account.Name, c[2])
		rig.Equal(t, IsPerson(account), c[2] == "dev")
	}
}
