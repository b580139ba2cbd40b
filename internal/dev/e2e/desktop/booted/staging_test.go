package booted

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestInstallStagesBelowDestdirAndPrefix(t *testing.T) {
	t.Parallel()
	rig.Require(t, "man")
	rig.Require(t, "dpkg-deb")
	files, err := shared()
	rig.Check(t, err)
	stage := rig.TempDir(t)
	run := func(script string) rig.Result {
		command := exec.Command("bash", "-euo", "pipefail", "-c", script, files+"/tree")
		command.Dir = stage
		return rig.Run(t, command)
	}
	const makeHere = `make -sC "$0" GO=absent DESTDIR="$PWD" `
	run(makeHere+"install PREFIX=relative").Expect(2, "absolute path")
	run(makeHere + "install PREFIX=/opt/k; test $(ls) = opt; ! grep -rI -e @BINDIR@ -e $PWD .").Expect(0)
	run("grep -r Exec opt/k/lib opt/k/share/dbus-1").Expect(0, `Exec="/opt/k/bin/karapaced"`, `ExecStart="/opt/k/bin/karapacectl" gc`)

	for program, page := range map[string]string{"karapacectl": "man1/karapacectl.1", "karapaced": "man8/karapaced.8", "karapace-hub": "man8/karapace-hub.8"} {
		shown := run("LC_ALL=C MANWIDTH=200 man --warnings -l opt/k/share/man/" + page).Expect(0)
		if shown.Stderr != "" {
			t.Errorf("%s: %s", page, shown.Stderr)
		}
		for _, entry := range regexp.MustCompile(`(?m)^   (\S+?),? .*  `).FindAllStringSubmatch(run(program+" --help").Stdout, -1) {
			if entry[1] != "help" && !strings.Contains(shown.Stdout, "   "+entry[1]) {
				t.Errorf("%s lacks %s", page, entry[1])
			}
		}
	}
	run("LC_ALL=C man -l opt/k/share/man/man1/karapacectl.1").Expect(0, "remote add NAME URL", "--older-than AGE")
	run(makeHere + `uninstall PREFIX=/opt/k; test -z "$(find . ! -type d)"`).Expect(0)
}
