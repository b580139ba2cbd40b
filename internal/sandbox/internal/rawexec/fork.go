package rawexec

import (
	"syscall"
	"unsafe"
)

// The runtime's hooks round a fork, which it keeps open to packages that fork by themselves (go.dev/issue/67401).

//go:linkname beforeFork syscall.runtime_BeforeFork
func beforeFork()

//go:linkname afterFork syscall.runtime_AfterFork
func afterFork()

// afterForkInChild resets the runtime's signal handlers and unblocks signals.
//
//go:linkname afterForkInChild syscall.runtime_AfterForkInChild
func afterForkInChild()

// fork returns only in the parent. From beforeFork on, nothing may allocate,
// write a pointer or grow the stack, so the child calls only RawSyscall.
//
//go:noinline
//go:norace
//go:nocheckptr
func fork(flags uintptr, calls []call, r *report, reports, resume, resumeWriter uintptr) (uintptr, syscall.Errno) {
	beforeFork()
	pid, _, errno := syscall.RawSyscall6(syscall.SYS_CLONE, flags|uintptr(syscall.SIGCHLD), 0, 0, 0, 0, 0)
	if pid != 0 || errno != 0 {
		afterFork()
		return pid, errno
	}

	// The parent's death must end a pause.
	_, _, _ = syscall.RawSyscall(syscall.SYS_CLOSE, resumeWriter, 0, 0)

	var opened, result uintptr
	for i := range calls {
		c := &calls[i]
		first := c.args[0]
		r.call = uint32(i)

		switch c.kind {
		case onOpenedCall:
			first = opened
		case execCall:
			afterForkInChild()
		case pauseCall:
			_, _, _ = syscall.RawSyscall(syscall.SYS_WRITE, reports, uintptr(unsafe.Pointer(r)), unsafe.Sizeof(*r))
			if n, _, _ := syscall.RawSyscall(syscall.SYS_READ, resume, uintptr(unsafe.Pointer(r)), 1); n != 1 {
				_, _, _ = syscall.RawSyscall(syscall.SYS_EXIT_GROUP, 1, 0, 0)
			}
			continue
		}

		result, _, errno = syscall.RawSyscall6(c.number, first, c.args[1], c.args[2], c.args[3], c.args[4], c.args[5])
		if errno != 0 && c.kind != optionalCall {
			r.errno = uint32(errno)
			_, _, _ = syscall.RawSyscall(syscall.SYS_WRITE, reports, uintptr(unsafe.Pointer(r)), unsafe.Sizeof(*r))
			break
		}
		if c.kind == openingCall {
			opened = result
		}
		if c.store != nil {
			*c.store = int32(result)
		}
	}

	for {
		_, _, _ = syscall.RawSyscall(syscall.SYS_EXIT_GROUP, 1, 0, 0)
	}
}
