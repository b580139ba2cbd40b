package porter

import (
	"fmt"
	"os"
	"os/signal"
	"path"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/relay"
)

// HostExec is the name under which this program runs another on the host.
const HostExec = "host-exec"

// ExecMain is host-exec, and returns its exit status. Under another name it runs the program of that name.
func ExecMain(argv []string) int {
	const usage = "usage: host-exec COMMAND [ARGUMENT...]"
	command := append([]string{path.Base(argv[0])}, argv[1:]...)
	if command[0] == HostExec {
		switch command = command[1:]; {
		case len(command) > 1 && command[0] == "--":
			command = command[1:]
		case len(command) == 1 && (command[0] == "--help" || command[0] == "-h"):
			fmt.Println("Runs a program of the host. A link to it under another name runs that program.\n" + usage)
			return 0
		case len(command) == 0 || strings.HasPrefix(command[0], "-"):
			return answer{Status: statusRefused, Message: usage}.tell(HostExec)
		}
	}

	last, err := askToRun(command)
	if err != nil {
		last = answer{Status: statusRefused, Message: err.Error()}
	}

	return last.tell(HostExec)
}

func askToRun(command []string) (answer, error) {
	signals := relay.New()
	signal.Notify(signals.Signals, unix.SIGTSTP, unix.SIGWINCH)

	folder, dir, err := locate(".")
	if err != nil {
		return answer{}, err
	}

	terminal := openTerminal()
	files := channel.Named{folderFile: folder, terminalFile: terminal.own}
	for i, stream := range []*os.File{os.Stdin, os.Stdout, os.Stderr} {
		if !terminal.standsFor(i) {
			files[streamFiles[i]] = stream
		}
	}

	porter, first, received, err := ask(request{Run: &runRequest{command, dir, os.Getenv("TERM")}}, files, errNoHost)
	if err != nil || !first.Started {
		return first, err
	}
	first.tell(HostExec)
	if window := received[terminalFile]; window != nil {
		defer terminal.connect(window)()
	}

	go func() {
		send := func(s syscall.Signal) { _ = channel.Send(porter, s, nil) } // The answer says if it has ended.
		for s := range signals.Signals {
			switch s {
			case unix.SIGWINCH:
				terminal.resize()
			case unix.SIGTSTP:
				// The kernel drops TSTP for a group that no shell looks after.
				send(unix.SIGSTOP)
				terminal.while(relay.Suspend)
				send(unix.SIGCONT)
			default:
				send(s.(syscall.Signal))
			}
		}
	}()

	last, _, err := channel.Receive[answer](porter)
	if err != nil {
		return last, errNoPorter
	}

	return last, nil
}
