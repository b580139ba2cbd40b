package relay

import (
	"errors"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// WaitForGroup is Wait for a child that leads a group of its own, which the terminal does not know.
// It passes the terminal's signals on, lends the terminal once the child reaches for it, and stops with the child.
func (r *Relay) WaitForGroup(pid int) (int, error) {
	signal.Notify(r.Signals, unix.SIGTSTP, unix.SIGWINCH)
	terminal, _ := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_CLOEXEC, 0) // Without one, every ioctl fails.
	defer unix.Close(terminal)

	var failure error
	changes := make(chan unix.WaitStatus)
	go func() {
		defer close(changes)
		for status := unix.WaitStatus(0); failure == nil; {
			if _, failure = unix.Wait4(pid, &status, unix.WUNTRACED, nil); errors.Is(failure, unix.EINTR) {
				failure = nil
			} else if failure == nil {
				changes <- status
			}
		}
	}()

	for {
		select {
		case received := <-r.Signals:
			_ = unix.Kill(Recipient(pid, received.(syscall.Signal)), received.(syscall.Signal))

		case status, open := <-changes:
			switch {
			case !open:
				return 0, failure
			case status.Signaled():
				return 128 + int(status.Signal()), nil
			case status.Exited():
				return status.ExitStatus(), nil
			case status.StopSignal() != unix.SIGSTOP:
				r.resume(pid, status.StopSignal(), terminal)
			}
		}
	}
}

// Recipient returns the argument of kill for a group's leader: the group if a terminal would send that signal.
func Recipient(leader int, s syscall.Signal) int {
	if s == unix.SIGTERM || s == unix.SIGUSR1 || s == unix.SIGUSR2 {
		return leader
	}

	return -leader
}

// resume continues a group that job control has stopped: at once if it only lacks the terminal, or else after `fg`.
func (r *Relay) resume(group int, cause syscall.Signal, terminal int) {
	signal.Ignore(unix.SIGTTOU)
	owner, _ := unix.IoctlGetUint32(terminal, unix.TIOCGPGRP)

	switch {
	case cause != unix.SIGTSTP && inForeground(terminal):
		_ = unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, group)
	case int(owner) == group:
		// Ctrl-Z has not reached the rest of this job, such as a script, which the shell waits for.
		_ = unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, unix.Getpgrp())
		signal.Ignore(unix.SIGTSTP)
		_ = unix.Kill(0, unix.SIGTSTP)
		signal.Notify(r.Signals, unix.SIGTSTP)
		Suspend()
	default:
		Suspend()
	}

	_ = unix.Kill(-group, unix.SIGCONT)
}

// Suspend stops this process, and returns when it is continued.
func Suspend() {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	_ = unix.Tgkill(os.Getpid(), unix.Gettid(), unix.SIGSTOP)
}
