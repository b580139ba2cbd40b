// Package rawexec forks a child that makes a prepared list of system calls.
//
// Only a process with one thread can enter a user namespace, and a Go program
// always has several. A forked child has one, but may not use the Go runtime. So
// every call and argument is laid out before the fork, and the child only works
// through the list, with all signals blocked until it executes a program.
package rawexec

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Program is a list of calls for a child to make. The zero value is empty.
type Program struct {
	// Clone holds the flags of clone(2), such as those for new namespaces.
	Clone uintptr

	calls []call
	// memory keeps what the calls point at on the heap, where it does not move.
	memory []unsafe.Pointer
	err    error
}

type callKind int

const (
	plainCall callKind = iota
	// onOpenedCall takes the descriptor of the last openingCall as its first argument.
	onOpenedCall
	openingCall
	optionalCall
	pauseCall
	execCall
)

type call struct {
	kind   callKind
	what   string
	number uintptr
	args   [6]uintptr
	// store, if it is set, gets the result.
	store *int32
}

// Error is the failure of one of a program's calls.
type Error struct {
	What  string
	Errno syscall.Errno
	// Exec says that everything but the start of the new program succeeded.
	Exec bool
	// PID is the child's, or 0. It has been reaped, unless CLONE_PARENT left that to this process's parent.
	PID int
}

func (e *Error) Error() string { return e.What + ": " + e.Errno.Error() }
func (e *Error) Unwrap() error { return e.Errno }

// report is what the child writes when it fails, or with no errno when it pauses.
type report struct{ call, errno uint32 }

// Child is a running program.
type Child struct {
	PID      int
	calls    []call
	reports  *os.File
	resume   *os.File
	released bool
}

// Start forks, and returns when the child has paused, executed a program or ended its list.
func (p *Program) Start() (*Child, error) {
	if p.err != nil {
		return nil, p.err
	}

	var reports, resume [2]int
	if err := unix.Pipe2(reports[:], unix.O_CLOEXEC); err != nil {
		return nil, err
	}
	if err := unix.Pipe2(resume[:], unix.O_CLOEXEC); err != nil {
		return nil, errors.Join(err, unix.Close(reports[0]), unix.Close(reports[1]))
	}

	pid, errno := fork(p.Clone, p.calls, new(report), uintptr(reports[1]), uintptr(resume[0]), uintptr(resume[1]))
	runtime.KeepAlive(p)
	_ = unix.Close(reports[1])
	_ = unix.Close(resume[0])

	child := &Child{
		PID: int(pid), calls: p.calls,
		reports: os.NewFile(uintptr(reports[0]), "reports"), resume: os.NewFile(uintptr(resume[1]), "resume"),
	}
	if errno != 0 {
		child.close()
		return nil, &Error{What: "clone", Errno: errno}
	}
	if err := child.await(); err != nil {
		return nil, err
	}

	return child, nil
}

// Resume lets a paused child go on, and returns as Start does.
func (c *Child) Resume() error {
	if _, err := c.resume.Write([]byte{0}); err != nil {
		c.Kill()
		return fmt.Errorf("resume a child: %w", err)
	}

	return c.await()
}

// Kill ends a paused child and reaps it. It does nothing once the child has gone on without a pause.
func (c *Child) Kill() {
	if c.released {
		return
	}

	_ = unix.Kill(c.PID, unix.SIGKILL)
	c.close()
	_, _ = Wait(c.PID) // Process 1 of a namespace may have reaped it already.
}

func (c *Child) await() error {
	var r report
	if _, err := io.ReadFull(c.reports, unsafe.Slice((*byte)(unsafe.Pointer(&r)), unsafe.Sizeof(r))); err != nil {
		c.close()
		return nil // The pipe closed with exec or exit.
	}
	if r.errno == 0 {
		return nil
	}

	c.close()
	_, _ = Wait(c.PID)
	failed := c.calls[r.call]

	return &Error{What: failed.what, Errno: syscall.Errno(r.errno), Exec: failed.kind == execCall, PID: c.PID}
}

func (c *Child) close() {
	_ = c.reports.Close()
	_ = c.resume.Close()
	c.released = true
}

// Wait reaps a child, and returns its exit status, or 128 plus the signal that ended it.
func Wait(pid int) (int, error) {
	var status unix.WaitStatus
	_, err := unix.Wait4(pid, &status, 0, nil)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Wait4(pid, &status, 0, nil)
	}

	if status.Signaled() {
		return 128 + int(status.Signal()), err
	}

	return status.ExitStatus(), err
}
