package work_test

import (
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/creack/pty"

	"karapace.org/karapace/internal/dev/rig"
)

// screen is a terminal in which the user's own shell runs.
type screen struct {
	t        *testing.T
	keyboard io.Writer
	mu       sync.Mutex
	text     string
	seen     int
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.text += string(p)
	return len(p), nil
}

func (s *screen) shown() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text
}

// press types keys, and waits until the answer has appeared.
func (s *screen) press(keys, answer string) {
	s.t.Helper()
	_, err := io.WriteString(s.keyboard, keys)
	rig.Check(s.t, err)
	rig.Eventually(s.t, answer, func() bool { return strings.Contains(s.shown()[s.seen:], answer) })
	s.seen += strings.Index(s.shown()[s.seen:], answer) + len(answer)
}

func TestTerminalHasJobControl(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Env = append(d.Env, "PS1=host> ", "TERM=dumb")
	shell := d.Command("bash", "--norc", "-i")
	terminal, err := pty.StartWithSize(shell, &pty.Winsize{Rows: 31, Cols: 200})
	rig.Check(t, err)
	s := &screen{t: t, keyboard: terminal}
	go func() { _, _ = io.Copy(s, terminal) }()
	t.Cleanup(func() {
		_, _ = terminal.Close(), shell.Process.Kill()
		if _ = shell.Wait(); t.Failed() {
			t.Log(s.shown())
		}
	})

	s.press("", "host> ")
	// The script must get the terminal back from the shell inside.
	s.press(`sh -c 'karapacectl run dev; echo status $?; read line; echo "got $line"'`+"\n", "# ")
	s.press("busybox stty size\n", "31 200")
	s.press("sh -c 'echo up$((40+2)); read line'\n", "up42")
	s.press("\x03", "# ")
	s.press("exit 5\n", "status 5")
	s.press("it\n", "got it")
	s.press("", "host> ")

	s.press(`karapacectl run dev -- sh -c 'echo up$((6*7)); read line; echo "<$line>"; exit 3'`+"\n", "up42")
	s.press("\x1a", "Stopped")
	s.press("", "host> ")
	s.press("fg\n", "exit 3'")
	s.press("one\n", "<one>")
	s.press("echo status $?\n", "status 3")
	s.press("karapacectl run dev -- sh -c 'echo up$((6*7)); read line'\n", "up42")
	s.press("\x03", "host> ")
	s.press("echo status $?\n", "status 130")
	if text := s.shown(); strings.Contains(text, "job control") || strings.Contains(text, "process group") {
		t.Fatal("a shell complained")
	}
}
