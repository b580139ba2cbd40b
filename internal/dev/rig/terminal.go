package rig

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"
)

// Terminal is a pseudo-terminal with a program in it, which a test types into.
type Terminal struct {
	t       testing.TB
	window  *os.File
	program *exec.Cmd
	screen  lockedBuffer
	// seen is how much of the screen earlier answers have used up.
	seen int
}

// StartTerminal runs a program in a terminal of 31 rows and 200 columns, until the test ends.
func StartTerminal(t testing.TB, program *exec.Cmd) *Terminal {
	t.Helper()
	window, err := pty.StartWithSize(program, &pty.Winsize{Rows: 31, Cols: 200})
	Check(t, err)

	term := &Terminal{t: t, window: window, program: program}
	go func() { _, _ = io.Copy(&term.screen, window) }()
	t.Cleanup(func() {
		term.Close()
		if t.Failed() {
			t.Log(term.Shown())
		}
	})

	return term
}

// Close kills the program, which hangs up the terminal as closing its window does.
func (term *Terminal) Close() {
	_ = term.window.Close()
	_ = term.program.Process.Kill()
	_ = term.program.Wait()
}

// Shown returns all that has appeared so far.
func (term *Terminal) Shown() string {
	term.screen.mu.Lock()
	defer term.screen.mu.Unlock()

	return term.screen.data.String()
}

// Press types keys and waits until the answer has appeared. It returns what came before that.
func (term *Terminal) Press(keys, answer string) (before string) {
	term.t.Helper()
	_, err := io.WriteString(term.window, keys)
	Check(term.t, err)

	Eventually(term.t, answer, func() (found bool) {
		before, _, found = strings.Cut(term.Shown()[term.seen:], answer)
		return found
	})
	term.seen += len(before) + len(answer)

	return before
}
