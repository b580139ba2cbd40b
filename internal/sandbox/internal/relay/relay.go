// Package relay stands in for a child towards the terminal and towards whoever sends signals.
//
// The child stays in its parent's process group, so pipelines and job control
// need no help. A signal to the group, such as Ctrl-C, reaches it by itself, and
// only one that was sent to the parent alone must be passed on.
package relay

import (
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/sandbox/internal/rawexec"
)

// Relay collects signals for a child.
type Relay struct {
	// Signals holds those that have yet to be passed on.
	Signals chan os.Signal
	// witness is a process of the group with all signals blocked. One that is pending there went to the whole group.
	witness *rawexec.Child
	// toGroup holds the signals that earlier witnesses had pending.
	toGroup uint64
}

// New starts collecting. It comes before the child's start, so that no signal is lost.
func New() *Relay {
	r := &Relay{Signals: make(chan os.Signal, 16)}
	for _, s := range []os.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2} {
		// What nohup has had ignored stays so for the child.
		if !signal.Ignored(s) {
			signal.Notify(r.Signals, s)
		}
	}

	return r
}

// Close stops collecting.
func (r *Relay) Close() { signal.Stop(r.Signals) }

// Wait passes signals on until the child has ended, and returns as rawexec.Wait does.
func (r *Relay) Wait(pid int) (int, error) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		// It is not reaped yet, so that its id cannot go to another process while signals are sent to it.
		for unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil) == unix.EINTR {
			continue
		}
	}()

	r.witness = startWitness()
	for {
		select {
		case <-ended:
			if r.witness != nil {
				r.witness.Kill()
			}
			return rawexec.Wait(pid)

		case received := <-r.Signals:
			s := received.(syscall.Signal)
			group, _ := unix.Getpgid(pid)
			if !r.wentToGroup(s) || group != unix.Getpgrp() {
				_ = unix.Kill(pid, s)
			}
		}
	}
}

// startWitness returns nil if it cannot. A signal to the group then arrives twice, which is better than never.
func startWitness() *rawexec.Child {
	var program rawexec.Program
	program.Pause()
	witness, _ := program.Start()

	return witness
}

// wentToGroup can ask at once: the kernel signals a group from its newest member to its oldest.
func (r *Relay) wentToGroup(s syscall.Signal) bool {
	if r.witness == nil {
		return false
	}

	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.witness.PID))
	_, rest, _ := strings.Cut(string(status), "\nShdPnd:\t")
	mask, _, _ := strings.Cut(rest, "\n")
	if pending, _ := strconv.ParseUint(mask, 16, 64); pending != 0 {
		// A pending signal cannot be cleared from outside.
		old := r.witness
		r.witness = startWitness()
		r.toGroup |= pending
		old.Kill()
	}

	bit := uint64(1) << (s - 1)
	went := r.toGroup&bit != 0
	r.toGroup &^= bit

	return went
}
