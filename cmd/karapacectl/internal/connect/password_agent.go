package connect

import (
	"io"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"golang.org/x/term"
)

// StartPasswordAgent lets polkit ask for a password on this terminal, as over SSH.
// A desktop's own agent comes first. Without pkttyagent, the daemon's refusal says what to do.
func StartPasswordAgent() (stop func()) {
	stop = func() {}
	if os.Geteuid() == 0 || !term.IsTerminal(int(os.Stdin.Fd())) {
		return stop
	}
	registered, agentsEnd, err := os.Pipe()
	if err != nil {
		return stop
	}
	defer registered.Close()

	agent := exec.Command("pkttyagent", "--notify-fd", "3", "--process", strconv.Itoa(os.Getpid()))
	if os.Getenv("DISPLAY") != "" || os.Getenv("WAYLAND_DISPLAY") != "" {
		// Not always: polkit never turns to a fallback for a process outside a login session.
		agent.Args = append(agent.Args, "--fallback")
	}
	agent.ExtraFiles = []*os.File{agentsEnd}
	agent.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	err = agent.Start()
	_ = agentsEnd.Close()
	if err != nil {
		return stop
	}

	// The agent closes its end once polkit knows of it.
	_, _ = io.Copy(io.Discard, registered)
	return func() {
		_ = agent.Process.Signal(syscall.SIGTERM) // It then puts the terminal back as it was.
		_ = agent.Wait()
	}
}
