package confine

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Verdict is the answer to a call. The zero value lets the kernel carry it out.
type Verdict struct {
	// Handled returns Errno, which may be 0, in place of the call.
	Handled bool
	Errno   unix.Errno
	// Then runs once the caller has its answer.
	Then func()
}

// Handler decides the calls that a filter hands over. It guards against mistakes,
// not attacks: a command could change a path between the check and the call.
type Handler interface {
	// LetsChown reports whether the kernel may carry a call out on any file of a device.
	LetsChown(call Chown, device uint64) bool
	// Chown decides the others. The file is opened with O_PATH.
	Chown(call Chown, file *os.File) Verdict
	// KillGroup is a process's call to signal its own group.
	KillGroup(pid int, signal unix.Signal) Verdict
}

// notification is the kernel's seccomp_notif.
type notification struct {
	id           uint64
	pid, _       uint32
	number, arch uint32
	_            uint64
	args         [6]uint64
}

// response is the kernel's seccomp_notif_resp.
type response struct {
	id    uint64
	_     int64
	errno int32
	flags uint32
}

// Serve answers calls until no process has the filter, and then closes the listener.
func Serve(listener *os.File, handler Handler) {
	defer listener.Close()

	fd, known := listener.Fd(), conventions()
	// From Linux 6.6 the caller and this thread can take turns on one processor, which spares waking another.
	_ = unix.IoctlSetInt(int(fd), unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)

	ready := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
	for {
		if _, err := unix.Poll(ready, -1); err != nil {
			continue // Only a signal interrupts it.
		}
		if ready[0].Revents&unix.POLLIN == 0 {
			return
		}

		var n notification
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&n)))
		if errno != 0 {
			continue // The caller has died.
		}

		verdict := n.decide(known, handler)
		answer := response{id: n.id, errno: -int32(verdict.Errno)}
		if !verdict.Handled {
			answer.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
		}
		_, _, _ = unix.Syscall(unix.SYS_IOCTL, fd, unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer)))
		if verdict.Then != nil {
			verdict.Then()
		}
	}
}

func (n notification) decide(known []convention, handler Handler) Verdict {
	for _, c := range known {
		if c.arch != n.arch {
			continue
		}
		if n.number == c.kill {
			return handler.KillGroup(int(n.pid), unix.Signal(int32(n.args[1])))
		}

		for _, call := range c.chown {
			if call.number == n.number {
				return n.decideChown(call, handler)
			}
		}
	}

	return Verdict{}
}
