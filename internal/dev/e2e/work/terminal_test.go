package work_test

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestTerminalHasJobControl(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Env = append(d.Env, "PS1=host> ", "TERM=dumb")
	s := rig.StartTerminal(t, d.Command("bash", "--norc", "-i"))

	s.Press("", "host> ")
	// The script must get the terminal back from the shell inside.
	s.Press(`sh -c 'karapacectl run dev; echo status $?; read line; echo "got $line"'`+"\n", "# ")
	s.Press("busybox stty size\n", "31 200")
	s.Press("sh -c 'echo up$((40+2)); read line'\n", "up42")
	s.Press("\x03", "# ")
	s.Press("exit 5\n", "status 5")
	s.Press("it\n", "got it")
	s.Press("", "host> ")

	s.Press(`karapacectl run dev -- sh -c 'echo up$((6*7)); read line; echo "<$line>"; exit 3'`+"\n", "up42")
	s.Press("\x1a", "Stopped")
	s.Press("", "host> ")
	s.Press("fg\n", "exit 3'")
	s.Press("one\n", "<one>")
	s.Press("echo status $?\n", "status 3")
	s.Press("karapacectl run dev -- sh -c 'echo up$((6*7)); read line'\n", "up42")
	s.Press("\x03", "host> ")
	s.Press("echo status $?\n", "status 130")
	if text := s.Shown(); strings.Contains(text, "job control") || strings.Contains(text, "process group") {
		t.Fatal("a shell complained")
	}
}
