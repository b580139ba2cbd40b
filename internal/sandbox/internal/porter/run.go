package porter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/relay"
	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/store/panics"
)

// runRequest comes with the caller's folder, its streams and any terminal. Signals follow it, each as a message.
// A stream that does not come is the program's own terminal, whose other end goes with the first answer.
type runRequest struct {
	Command []string
	// Dir is a real path inside, and Term the kind of terminal.
	Dir, Term string
}

const (
	folderFile   channel.Name = "folder"
	terminalFile channel.Name = "terminal"
)

var streamFiles = [3]channel.Name{"stdin", "stdout", "stderr"}

// The statuses of a program that never started, as `env` has them.
const (
	statusRefused       = 125
	statusNotExecutable = 126
	statusNotFound      = 127
)

func (l Login) run(r runRequest, files channel.Named, caller channel.Channel) answer {
	started := answer{Started: true}
	dir, err := l.onHost(r.Dir, files[folderFile])
	if err != nil {
		// Not the home folder, where a command that was meant for another could do harm.
		dir, started.Message = "/", fmt.Sprintf("%v, so the program starts in /", err)
	}

	command, err := l.command(r, dir)
	var window *os.File
	if err == nil {
		window, err = start(command, files)
	}
	switch {
	case errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist):
		return answer{Status: statusNotFound, Message: strings.Join(r.Command[:min(len(r.Command), 1)], "") +
			": command not found on the host"}
	case err != nil:
		return answer{Status: statusNotExecutable, Message: err.Error()}
	}

	// A reader of the program's output waits for every copy to be closed.
	files.Close()
	_ = channel.Send(caller, started, channel.Named{terminalFile: window})
	_ = window.Close()

	return answer{Status: supervise(command, caller)}
}

func (l Login) command(r runRequest, dir string) (command *exec.Cmd, err error) {
	variables := append(slices.Clone(l.Env), "PWD="+dir)
	if r.Term != "" {
		variables = append(variables, "TERM="+r.Term)
	}

	switch {
	case len(r.Command) == 0:
		return nil, exec.ErrNotFound
	case strings.Contains(r.Command[0], "/"):
		command = exec.Command(r.Command[0], r.Command[1:]...)
		command.Env, command.Dir = variables, dir
	default:
		if command, err = shellenv.New(variables, dir).Command(context.Background(), r.Command[0], r.Command[1:]...); err != nil {
			return nil, err
		}
		command.Args[0] = filepath.Base(command.Path)
	}

	return command, nil
}

// start gives the program a terminal like the caller's, if that has one, and returns its other end.
// The caller's own cannot be the program's /dev/tty, since it belongs to another session.
func start(command *exec.Cmd, files channel.Named) (window *os.File, err error) {
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	streams := []*os.File{files[streamFiles[0]], files[streamFiles[1]], files[streamFiles[2]]}

	if theirs := files[terminalFile]; theirs != nil {
		var terminal *os.File
		if window, terminal, err = pty.Open(); err != nil {
			return nil, fmt.Errorf("make a terminal on the host: %w", err)
		}
		defer terminal.Close()

		if settings, err := unix.IoctlGetTermios(int(theirs.Fd()), unix.TCGETS); err == nil {
			_ = unix.IoctlSetTermios(int(terminal.Fd()), unix.TCSETS, settings)
		}
		_ = pty.InheritSize(theirs, terminal)

		for i, stream := range streams {
			if stream == nil {
				streams[i] = terminal
			}
		}
		if !slices.Contains(streams, terminal) {
			streams = append(streams, terminal)
		}
		command.SysProcAttr.Setctty, command.SysProcAttr.Ctty = true, slices.Index(streams, terminal)
	}

	command.Stdin, command.Stdout, command.Stderr, command.ExtraFiles = streams[0], streams[1], streams[2], streams[3:]
	if err := command.Start(); err != nil {
		_ = window.Close()
		return nil, err
	}

	return window, nil
}

// supervise passes the caller's signals on until the program ends, or hangs it up when the caller has gone.
func supervise(command *exec.Cmd, caller channel.Channel) (status int) {
	pid := command.Process.Pid
	ended, signals := make(chan struct{}), make(chan syscall.Signal)
	panics.Go(func() {
		defer close(ended)
		_ = command.Wait() // Its state has the status.
	})
	panics.Go(func() {
		defer close(signals)
		for {
			s, files, err := channel.Receive[syscall.Signal](caller)
			if files.Close(); err != nil {
				return
			}
			select {
			case signals <- s:
			case <-ended:
			}
		}
	})

	for {
		select {
		case <-ended:
			state := command.ProcessState.Sys().(syscall.WaitStatus)
			if state.Signaled() {
				return 128 + int(state.Signal())
			}
			return state.ExitStatus()

		case s, open := <-signals:
			if !open {
				_, _ = unix.Kill(-pid, unix.SIGHUP), unix.Kill(-pid, unix.SIGCONT)
				return 128 + int(unix.SIGHUP)
			}
			_ = unix.Kill(relay.Recipient(pid, s), s)
		}
	}
}
