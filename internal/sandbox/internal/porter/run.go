package porter

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"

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
	if err != nil {
		return failureToStart(r.Command[0], err)
	}
	window, pid, err := start(command, files)
	if err != nil {
		return failureToStart(r.Command[0], err)
	}

	// A reader of the program's output waits for every copy to be closed.
	files.Close()
	_ = channel.Send(caller, started, channel.Named{terminalFile: window})
	_ = window.Close()

	return answer{Status: supervise(command, pid, caller)}
}

func (l Login) command(r runRequest, dir string) (command *exec.Cmd, err error) {
	variables := append(slices.Clone(l.Env), "PWD="+dir)
	if r.Term != "" {
		variables = append(variables, "TERM="+r.Term)
	}

	program, args := r.Command[0], r.Command[1:]
	if strings.Contains(program, "/") {
		command = exec.Command(program, args...)
		command.Env, command.Dir = variables, dir
	} else if command, err = shellenv.New(variables, dir).Command(context.Background(), program, args...); err == nil {
		command.Args[0] = program
	}

	return command, err
}

// start returns the other end of any terminal that the program has, and the id of its process and group.
func start(command *exec.Cmd, files channel.Named) (window *os.File, pid int, err error) {
	streams := [3]*os.File{files[streamFiles[0]], files[streamFiles[1]], files[streamFiles[2]]}
	if terminal := files[terminalFile]; terminal != nil {
		return startInTerminal(command, streams, terminal)
	}

	command.Stdin, command.Stdout, command.Stderr = streams[0], streams[1], streams[2]
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := command.Start(); err != nil {
		return nil, 0, err
	}

	return nil, command.Process.Pid, nil
}

// supervise passes the caller's signals on until the program ends, or hangs it up when the caller has gone.
func supervise(command *exec.Cmd, pid int, caller channel.Channel) (status int) {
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
			return statusOf(command.ProcessState.Sys().(syscall.WaitStatus))

		case s, open := <-signals:
			if !open {
				_, _ = unix.Kill(-pid, unix.SIGHUP), unix.Kill(-pid, unix.SIGCONT)
				return 128 + int(unix.SIGHUP)
			}
			_ = unix.Kill(relay.Recipient(pid, s), s)
		}
	}
}
