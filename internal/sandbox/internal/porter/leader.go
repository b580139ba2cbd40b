package porter

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// leaderRole is the name of this program when it leads a terminal's session, as a shell would.
// If the host's program did, its end would hang up what it has started, such as an editor's window.
const leaderRole = "karapace-terminal"

// A leader's descriptors: the terminal, and a pipe for the program's process id.
const (
	terminalFD = 3 + iota
	reportFD
)

// startInTerminal gives a program a terminal like the caller's, also for any stream that is nil. The caller's own
// cannot be its /dev/tty, since that belongs to another session. It returns the other end, and the program's id.
func startInTerminal(command *exec.Cmd, streams [3]*os.File, like *os.File) (window *os.File, pid int, err error) {
	report, theirs, err := os.Pipe()
	if err != nil {
		return nil, 0, err
	}
	defer report.Close()
	defer theirs.Close()

	window, terminal, err := pty.Open()
	if err != nil {
		return nil, 0, fmt.Errorf("make a terminal on the host: %w", err)
	}
	defer terminal.Close()

	if settings, err := unix.IoctlGetTermios(int(like.Fd()), unix.TCGETS); err == nil {
		_ = unix.IoctlSetTermios(int(terminal.Fd()), unix.TCSETS, settings)
	}
	_ = pty.InheritSize(like, terminal)

	command.Path, command.Args = "/proc/self/exe", append([]string{leaderRole, command.Path}, command.Args...)
	command.Stdin, command.Stdout = cmp.Or(streams[0], terminal), cmp.Or(streams[1], terminal)
	command.Stderr, command.ExtraFiles = cmp.Or(streams[2], terminal), []*os.File{terminal, theirs}
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: terminalFD}
	if err := command.Start(); err != nil {
		return nil, 0, errors.Join(err, window.Close())
	}

	// A leader that could not start the program says why, and ends.
	pid, _ = command.Process.Pid, theirs.Close()
	_, _ = fmt.Fscan(report, &pid)

	return window, pid, nil
}

// lead runs a program in the foreground of this process's terminal, and returns its status.
func lead(path string, argv []string) int {
	unix.CloseOnExec(terminalFD)
	unix.CloseOnExec(reportFD)
	pid, err := syscall.ForkExec(path, argv, &syscall.ProcAttr{
		Env: os.Environ(), Files: []uintptr{0, 1, 2}, Sys: &syscall.SysProcAttr{Foreground: true, Ctty: terminalFD},
	})
	if err != nil {
		return failureToStart(argv[0], err).tell(HostExec)
	}
	_, _ = unix.Write(reportFD, fmt.Appendln(nil, pid))

	for {
		var state syscall.WaitStatus
		_, err := syscall.Wait4(pid, &state, syscall.WUNTRACED, nil)
		switch {
		case errors.Is(err, syscall.EINTR) || state.StopSignal() == syscall.SIGSTOP:
		case state.Stopped():
			_ = unix.Kill(-pid, unix.SIGCONT) // There is no shell here to return to.
		default:
			signal.Ignore(unix.SIGTTOU)
			_ = unix.IoctlSetPointerInt(terminalFD, unix.TIOCSPGRP, os.Getpid())
			return statusOf(state)
		}
	}
}

func statusOf(state syscall.WaitStatus) int {
	if state.Signaled() {
		return 128 + int(state.Signal())
	}

	return state.ExitStatus()
}

func failureToStart(program string, err error) answer {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return answer{Status: statusNotFound, Message: program + ": command not found on the host"}
	}

	return answer{Status: statusNotExecutable, Message: fmt.Sprintf("%s cannot be run on the host: %v", program, err)}
}
