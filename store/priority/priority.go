// Package priority runs work, and all the goroutines that it starts, behind the user's other programs.
//
// On Linux a priority belongs to a thread, and an ordinary user cannot raise one again.
// So a lowered goroutine keeps its thread to itself, and the thread ends with it.
package priority

import (
	"runtime"

	"golang.org/x/sys/unix"
)

const (
	lowNice          = 15
	ioprioWhoProcess = 1
	// The lowest of the best-effort class. The idle class could starve a job that holds a lock.
	ioprioLowest = 2<<13 | 7
)

// startedLow is true where the whole program was given the policy that marks a lowered thread.
var startedLow = isBatch()

// Lower lowers the calling goroutine's processor and disk priority for good.
// Programs that it starts inherit that.
func Lower() {
	runtime.LockOSThread()

	// Work that keeps its priority is still done, so errors are of no use here.
	thread := unix.Gettid()
	nice := uint32(lowNice)
	if current, err := unix.SchedGetAttr(thread, 0); err == nil {
		nice = max(nice, uint32(max(current.Nice, 0)))
	}
	_ = unix.SchedSetAttr(thread, &unix.SchedAttr{Policy: unix.SCHED_BATCH, Nice: int32(nice)}, 0)
	_, _, _ = unix.Syscall(unix.SYS_IOPRIO_SET, ioprioWhoProcess, uintptr(thread), ioprioLowest)
}

// Pass returns a function for a new goroutine to call first. It gives that goroutine the caller's priority.
func Pass() (inherit func()) {
	if startedLow || !isBatch() {
		return func() {}
	}
	return Lower
}

func isBatch() bool {
	policy, _, _ := unix.RawSyscall(unix.SYS_SCHED_GETSCHEDULER, 0, 0, 0)
	return policy == unix.SCHED_BATCH
}
