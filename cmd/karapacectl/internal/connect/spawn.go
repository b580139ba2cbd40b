package connect

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
)

// child is a daemon that this client started.
type child struct {
	command *exec.Cmd
	log     *os.File
	done    chan struct{}
}

// daemonProgram finds the karapaced beside this program, or else on PATH.
func daemonProgram() (string, error) {
	if self, err := os.Executable(); err == nil {
		if path, err := exec.LookPath(filepath.Join(filepath.Dir(self), "karapaced")); err == nil {
			return path, nil
		}
	}
	path, err := exec.LookPath("karapaced")
	if err != nil {
		return "", errors.New("karapaced is neither beside karapacectl nor on PATH; build both with `make build` or `go install ./cmd/...`")
	}
	return path, nil
}

func spawn(store string, onBus bool) (*child, error) {
	program, err := daemonProgram()
	if err != nil {
		return nil, err
	}
	// Its log goes to memory: a pipe would break when we exit, and the disk may be full.
	fd, err := unix.MemfdCreate("karapaced-log", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	c := &child{log: os.NewFile(uintptr(fd), "log"), done: make(chan struct{})}
	c.command = exec.Command(program, "--on-demand", "--store", store, fmt.Sprint("--no-bus=", !onBus))
	c.command.Dir, c.command.Stderr, c.command.SysProcAttr = "/", c.log, &syscall.SysProcAttr{Setsid: true}
	c.command.Env = slices.DeleteFunc(os.Environ(), isOursAlone)
	// A pipe that our own parent leaked to us must not stay open for as long as the daemon lives.
	_ = unix.CloseRange(3, ^uint(0)>>33, unix.CLOSE_RANGE_CLOEXEC)
	if err := c.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = c.command.Wait() // exited reports it.
		close(c.done)
	}()
	return c, nil
}

// isOursAlone reports a NAME=VALUE that the daemon must not inherit. These settings
// go with our own calls, and would otherwise become those of every later client.
func isOursAlone(variable string) bool {
	name, _, _ := strings.Cut(variable, "=")
	switch name {
	case "NOTIFY_SOCKET", "DOCKER_CONFIG", "DOCKER_AUTH_CONFIG", "REGISTRY_AUTH_FILE",
		"SSL_CERT_FILE", "SSL_CERT_DIR", "SSH_AUTH_SOCK":
		return true
	}
	return strings.HasSuffix(strings.ToLower(name), "_proxy")
}

// exited reports an end, and for a failure the daemon's own message and status.
func (c *child) exited() (bool, error) {
	select {
	case <-c.done:
	default:
		return false, nil
	}
	if c.command.ProcessState.Success() {
		return true, nil // It was idle before we reached it.
	}
	log, _ := io.ReadAll(io.NewSectionReader(c.log, 0, 64<<10))
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	message := strings.TrimPrefix(lines[len(lines)-1], "karapaced: ")
	if message == "" {
		message = "karapaced ended as it started, with " + c.command.ProcessState.String()
	}
	return true, &exit.Error{Status: max(c.command.ProcessState.ExitCode(), 1), Message: message}
}

// dismissUnless ends a child that lost the race for the store to another client's, and is waiting for the lock.
func (c *child) dismissUnless(winner uint32) {
	if c != nil && c.command.Process.Pid != int(winner) {
		_ = c.command.Process.Signal(syscall.SIGTERM)
	}
}
