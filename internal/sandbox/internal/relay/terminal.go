package relay

import (
	"os"
	"os/signal"
	"path"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

func inForeground(terminal int) bool {
	group, err := unix.IoctlGetUint32(terminal, unix.TIOCGPGRP)
	return err == nil && int(group) == unix.Getpgrp()
}

// KeepForeground returns a function that takes the terminal back from a group
// that has ended, since a shell inside cannot name ours to hand it back.
func KeepForeground() (restore func()) {
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return func() {}
	}

	fd := int(terminal.Fd())
	had := inForeground(fd)

	return func() {
		defer terminal.Close()

		group, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP)
		if had && err == nil && unix.Kill(-int(group), 0) != nil {
			signal.Ignore(unix.SIGTTOU)
			_ = unix.IoctlSetPointerInt(fd, unix.TIOCSPGRP, unix.Getpgrp())
		}
	}
}

// NeedsOwnGroup reports whether a command that starts in another PID namespace must get the terminal for a
// group of its own. A shell hands the terminal back to the group that it started in, so it must be able to see that.
func NeedsOwnGroup(command []string) bool { return isInteractiveShell(command) && inForeground(0) }

// isInteractiveShell recognises a shell that is given neither a script nor -c.
func isInteractiveShell(command []string) bool {
	if path.Base(command[0]) == "busybox" && len(command) > 1 {
		command = command[1:]
	}
	shells := []string{"sh", "ash", "bash", "dash", "zsh", "fish", "ksh", "mksh", "csh", "tcsh"}
	return slices.Contains(shells, path.Base(command[0])) &&
		!slices.ContainsFunc(command[1:], func(arg string) bool { return !strings.HasPrefix(arg, "-") })
}

// EndAsInterrupted ends this process by SIGINT if it is in the foreground of a shell's terminal, and otherwise returns.
// A shell goes on with a loop or a script after Ctrl-C unless its command has died of that.
func EndAsInterrupted() {
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return
	}
	defer terminal.Close()

	if leader, _ := unix.Getsid(0); leader != os.Getpid() && inForeground(int(terminal.Fd())) {
		signal.Reset(unix.SIGINT)
		runtime.LockOSThread()
		_ = unix.Tgkill(os.Getpid(), unix.Gettid(), unix.SIGINT)
	}
}
