package porter

import (
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// terminal joins the caller's terminal to that of a program on the host.
//
// In a pipeline or in the background the keys may be meant for another program. The streams then
// go as they are, and the keys are taken only once the program writes to /dev/tty, as a prompt does.
type terminal struct {
	// own is nil if the caller has none.
	own *os.File
	// isAlone says that the program has the terminal to itself.
	isAlone bool

	mu sync.Mutex
	// window is the other end of the program's terminal, and before is how own was set, once the keys are taken.
	window *os.File
	before *term.State
}

func openTerminal() *terminal {
	fd, err := unix.Open("/dev/tty", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return new(terminal)
	}

	return &terminal{own: os.NewFile(uintptr(fd), "/dev/tty"), isAlone: isInFront(0) && isInFront(1)}
}

// isInFront reports whether a descriptor is this process's terminal, with its group in the foreground.
func isInFront(fd int) bool {
	group, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP)
	return err == nil && int(group) == unix.Getpgrp()
}

// standsFor reports whether the program's terminal takes the place of one of the standard streams.
func (t *terminal) standsFor(stream int) bool { return t.isAlone && isInFront(stream) }

// connect returns a function that shows the last output and puts the terminal back as it was.
func (t *terminal) connect(received *os.File) (finish func()) {
	// Only a file that does not block can be given a deadline.
	fd, _ := unix.FcntlInt(received.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	_, _ = unix.SetNonblock(fd, true), received.Close()
	t.window = os.NewFile(uintptr(fd), "window")
	if t.isAlone {
		t.takeKeys()
	}

	shown := make(chan struct{})
	buffer := make([]byte, 32<<10)
	go func() {
		defer close(shown)
		for n, err := t.window.Read(buffer); err == nil; n, err = t.window.Read(buffer) {
			t.takeKeys()
			_, _ = t.own.Write(buffer[:n]) // A terminal that has gone sends HUP.
		}
	}()

	return func() {
		// What the program has left in the background may keep its terminal open.
		_ = t.window.SetReadDeadline(time.Now())
		<-shown
		for n, _ := unix.Read(fd, buffer); n > 0; n, _ = unix.Read(fd, buffer) {
			_, _ = t.own.Write(buffer[:n])
		}

		t.mu.Lock() // It stays locked, since the process is ending.
		t.restore()
	}
}

func (t *terminal) takeKeys() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.before != nil {
		return
	}

	if t.before, _ = term.MakeRaw(int(t.own.Fd())); t.before != nil {
		go func() { _, _ = io.Copy(t.window, t.own) }()
	}
}

func (t *terminal) restore() {
	if t.before != nil {
		_ = term.Restore(int(t.own.Fd()), t.before)
	}
}

// while gives the terminal back for the time of a pause.
func (t *terminal) while(pause func()) {
	t.mu.Lock()
	defer t.mu.Unlock()

	t.restore()
	pause()
	if t.before != nil {
		_, _ = term.MakeRaw(int(t.own.Fd()))
	}
}

func (t *terminal) resize() {
	if t.window == nil {
		return
	}

	size, sizeErr := unix.IoctlGetWinsize(int(t.own.Fd()), unix.TIOCGWINSZ)
	if window, err := t.window.SyscallConn(); err == nil && sizeErr == nil {
		_ = window.Control(func(fd uintptr) { _ = unix.IoctlSetWinsize(int(fd), unix.TIOCSWINSZ, size) })
	}
}
