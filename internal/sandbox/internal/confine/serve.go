package confine

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Chown is a command's call to give a file to another user. An id of -1 stays as it is.
type Chown struct {
	PID int
	// File is opened with O_PATH.
	File     *os.File
	UID, GID int
}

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
	Chown(Chown) Verdict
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

	fd := listener.Fd()
	for {
		ready := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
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

		verdict := n.decide(handler)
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

func (n notification) decide(handler Handler) Verdict {
	for _, c := range conventions() {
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

func (n notification) decideChown(call chownCall, handler Handler) Verdict {
	fd, err := n.openTarget(call.form)
	if err != nil {
		return Verdict{} // The kernel will say what is wrong with the path.
	}
	file := os.NewFile(uintptr(fd), "target")
	defer file.Close()

	ids := n.args[call.ownerArgument():]

	return handler.Chown(Chown{PID: int(n.pid), File: file, UID: int(int32(ids[0])), GID: int(int32(ids[1]))})
}

// openTarget finds the file as the caller would.
func (n notification) openTarget(form chownForm) (int, error) {
	folder, pathAt, follow := int32(unix.AT_FDCWD), n.args[0], form == byPath
	switch form {
	case byDescriptor:
		folder, pathAt = int32(n.args[0]), 0
	case byFolderAndPath:
		folder, pathAt, follow = int32(n.args[0]), n.args[1], n.args[4]&unix.AT_SYMLINK_NOFOLLOW == 0
	}

	start := fmt.Sprintf("/proc/%d/fd/%d", n.pid, folder)
	if folder == unix.AT_FDCWD {
		start = fmt.Sprintf("/proc/%d/cwd", n.pid)
	}
	if pathAt == 0 {
		return unix.Open(start, unix.O_PATH|unix.O_CLOEXEC, 0)
	}

	path, err := n.readText(pathAt)
	if err != nil {
		return -1, err
	}
	if path == "" {
		return unix.Open(start, unix.O_PATH|unix.O_CLOEXEC, 0)
	}
	if path[0] != '/' {
		// From the root, so that an absolute link on the way stays in the caller's view.
		base, err := os.Readlink(start)
		if err != nil {
			return -1, err
		}
		path = base + "/" + path
	}

	root, err := unix.Open(fmt.Sprintf("/proc/%d/root", n.pid), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(root)

	how := &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT | unix.RESOLVE_NO_MAGICLINKS}
	if !follow {
		how.Flags |= unix.O_NOFOLLOW
	}

	return unix.Openat2(root, path, how)
}

func (n notification) readText(address uint64) (string, error) {
	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", n.pid))
	if err != nil {
		return "", err
	}
	defer memory.Close()

	buffer := make([]byte, unix.PathMax)
	length, _ := memory.ReadAt(buffer, int64(address)) // It ends early at a page that is not mapped.
	text, _, ended := bytes.Cut(buffer[:length], []byte{0})
	if !ended {
		return "", io.ErrUnexpectedEOF
	}

	return string(text), nil
}
