package sandbox

import (
	"encoding/gob"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// startError is a failure with an exit status of its own.
type startError struct {
	status  int
	message string
}

func (e *startError) Error() string { return e.message }

func supervise() {
	// The signal for a parent's death goes by the thread that made the child.
	runtime.LockOSThread()
	direct := relayed()
	_ = os.WriteFile("/proc/self/comm", []byte(supervisorRole), 0)
	sealDescriptors()
	client := os.NewFile(clientFD, "client")
	messages := gob.NewDecoder(client)
	var r request
	if messages.Decode(&r) != nil {
		return
	}
	sent := make(chan syscall.Signal)
	go func() {
		defer close(sent)
		for s := syscall.Signal(0); messages.Decode(&s) == nil; {
			sent <- s
		}
	}()
	status, err := r.run(direct, sent)
	end := ending{Status: status}
	if own, ok := errors.AsType[*startError](err); ok {
		end = ending{own.status, own.message}
	} else if err != nil {
		end = ending{statusFailed, err.Error()}
	}
	// Others have these files open too, so closing would not unlock them.
	_ = unix.Flock(gateFD, unix.LOCK_UN)
	_ = unix.FcntlFlock(leaseFD, unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK})
	closeAll([]*os.File{os.Stdin, os.Stdout, os.Stderr})
	_ = gob.NewEncoder(client).Encode(end) // The client may be dead.
}

// sealDescriptors keeps all that this process inherited from its children: a
// descriptor of a host folder would be a way out.
func sealDescriptors() {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		if fd, err := strconv.Atoi(entry.Name()); err == nil && fd > 2 {
			unix.CloseOnExec(fd)
		}
	}
}

func (r request) run(direct <-chan os.Signal, sent <-chan syscall.Signal) (int, error) {
	if !r.Joined {
		if err := r.Overlay.mount(); err != nil {
			return 0, err
		}
	}
	membership, err := r.Overlay.register()
	if err != nil {
		return 0, err
	}
	defer membership.Close()
	launcher, err := r.launcher()
	if err != nil {
		return 0, err
	}
	_ = unix.Flock(gateFD, unix.LOCK_UN)
	if err := launcher.Start(); err != nil {
		return 0, fmt.Errorf("start the sandbox: %w", err)
	}
	ended := make(chan struct{})
	go func() {
		// Process 1 is reaped only when its namespace is empty.
		_ = launcher.Wait()
		close(ended)
	}()
	relay(launcher.Process, direct, sent, ended)
	if status := launcher.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return launcher.ProcessState.ExitCode(), nil
}

// groupWindow is how far apart the client and the supervisor may hear of one signal to their group.
const groupWindow = 100 * time.Millisecond

// relay passes the client's signals on until the sandbox has ended, and ends it
// if the client dies. A signal that the supervisor got too went to the whole
// process group, as Ctrl-C does, and the command must not get it twice.
func relay(sandbox *os.Process, direct <-chan os.Signal, sent <-chan syscall.Signal, ended <-chan struct{}) {
	heard := map[os.Signal]time.Time{}
	due := make(chan syscall.Signal)
	later := func(s syscall.Signal) { time.AfterFunc(groupWindow, func() { due <- s }) }
	for {
		select {
		case <-ended:
			return
		case s := <-direct:
			if command := commandOf(sandbox.Pid); command != 0 {
				if group, _ := unix.Getpgid(command); group == unix.Getpgrp() {
					heard[s] = time.Now()
				}
			}
		case s, alive := <-sent:
			if alive {
				later(s)
			} else {
				sent, _ = nil, sandbox.Kill()
			}
		case s := <-due:
			if command := commandOf(sandbox.Pid); command == 0 {
				later(s) // It has yet to start, or has just ended.
			} else if time.Since(heard[s]) > 3*groupWindow {
				_ = unix.Kill(command, s)
			}
		}
	}
}

// commandOf finds the first child of a sandbox's process 1, or returns 0.
func commandOf(sandbox int) (command int) {
	entries, _ := os.ReadDir("/proc")
	lowest := math.MaxInt
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		status, _ := os.ReadFile("/proc/" + entry.Name() + "/status")
		if !strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", sandbox)) {
			continue
		}
		_, rest, _ := strings.Cut(string(status), "\nNSpid:")
		ids, _, _ := strings.Cut(rest, "\n")
		if inside, err := strconv.Atoi(ids[strings.LastIndexByte(ids, '\t')+1:]); err == nil && inside < lowest {
			command, lowest = pid, inside
		}
	}
	return command
}

// launcher prepares process 1. As that, bubblewrap is deaf to the terminal's
// signals, which would otherwise end it and the command with it.
func (r request) launcher() (*exec.Cmd, error) {
	plan, err := newPlan(r.Spec)
	if err != nil {
		return nil, err
	}
	launcher := exec.Command(self, append([]string{launcherRole, strconv.FormatBool(r.AbstractSockets), r.Bwrap}, plan.arguments...)...)
	launcher.Stdin, launcher.Stdout, launcher.Stderr, launcher.ExtraFiles, launcher.Env = os.Stdin, os.Stdout, os.Stderr, plan.files, []string{}
	launcher.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS}
	if isInteractiveShell(plan.command) && inForeground(0) {
		// A shell hands the terminal back to the group that it started in, so it must be able to see that.
		launcher.SysProcAttr.Foreground = true
	}
	return launcher, nil
}

// launch becomes bubblewrap, and returns only if it cannot.
func launch(abstractSockets bool, argv []string) error {
	runtime.LockOSThread()
	if err := unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(unix.SIGKILL), 0, 0, 0); err != nil {
		return err
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return fmt.Errorf("mount /proc for the sandbox: %w; inside a container, its own /proc must not be masked", err)
	}
	if err := confine(abstractSockets); err != nil {
		return err
	}
	return fmt.Errorf("start %s: %w", argv[0], syscall.Exec(argv[0], argv, nil))
}
