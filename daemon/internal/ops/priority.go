package ops

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// YieldToOthers lowers the calling goroutine's CPU and disk priority for good. Both
// belong to a thread, which stays locked so that it ends with the goroutine: an
// ordinary user could not raise them again.
func YieldToOthers() {
	const (
		ioprioWhoProcess = 1
		// The lowest of the best-effort class. The idle class could starve a job that holds a lock.
		ioprioLowest = 2<<13 | 7
	)
	runtime.LockOSThread()
	// A job that keeps its priority still does its work.
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), 15)
	_, _, _ = unix.Syscall(unix.SYS_IOPRIO_SET, ioprioWhoProcess, uintptr(unix.Gettid()), ioprioLowest)
}
