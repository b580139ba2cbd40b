package rig

import (
	"bytes"
	"net"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Process is a child that is stopped when its test ends.
type Process struct {
	Cmd    *exec.Cmd
	exited chan struct{}
	output lockedBuffer
}

// Start runs a command in the background and collects the streams that the
// caller has not redirected. The output is logged if the test fails.
func Start(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: command, exited: make(chan struct{})}
	if command.Stdout == nil {
		command.Stdout = &p.output
	}
	if command.Stderr == nil {
		command.Stderr = &p.output
	}
	command.WaitDelay = time.Second
	Check(t, command.Start())
	go func() {
		_ = command.Wait() // Wait reports the status.
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Stop(syscall.SIGTERM)
		if t.Failed() {
			t.Logf("%s:\n%s", command, p.Output())
		}
	})
	return p
}

// Stop signals the process, kills it if it lingers, and returns its exit status.
func (p *Process) Stop(signal syscall.Signal) int {
	_ = p.Cmd.Process.Signal(signal)
	kill := time.AfterFunc(20*time.Second, func() { _ = p.Cmd.Process.Kill() })
	defer kill.Stop()
	return p.Wait()
}

// Wait returns the exit status, or -1 after a fatal signal.
func (p *Process) Wait() int {
	<-p.exited
	return p.Cmd.ProcessState.ExitCode()
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Output returns what the process has written so far.
func (p *Process) Output() string {
	p.output.mu.Lock()
	defer p.output.mu.Unlock()
	return p.output.data.String()
}

// WaitListening waits until the process accepts TCP connections.
func (p *Process) WaitListening(t testing.TB, address string) {
	t.Helper()
	Eventually(t, "a listener on "+address, func() bool {
		if p.Exited() {
			t.Fatalf("%s exited before it listened", p.Cmd)
		}
		conn, err := net.Dial("tcp", address)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	})
}

type lockedBuffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}
