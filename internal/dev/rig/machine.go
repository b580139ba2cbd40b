package rig

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
)

// Machine is one user's desktop.
type Machine struct {
	t testing.TB
	// Home is also the working directory of commands.
	Home  string
	Store string
	// Bus is the session bus's address, or "".
	Bus string
	// Env is the environment of commands; a test may add to it.
	Env []string
	// Programs, if set, is the folder whose karapacectl and karapaced the machine uses instead of those on PATH.
	Programs string
	Daemon   *Process
}

// NewMachine returns a machine with a session bus and a running daemon.
func NewMachine(t testing.TB) *Machine {
	t.Helper()
	m := NewBareMachine(t)
	m.StartBus()
	m.StartDaemon()
	return m
}

// NewBareMachine returns a machine on which nothing runs yet.
func NewBareMachine(t testing.TB) *Machine {
	t.Helper()
	home := TempDir(t)
	m := &Machine{
		t: t, Home: home, Store: filepath.Join(home, ".local/share/karapace"),
		// A daemon that a command starts by itself must not outlive the test by long.
		Env: append(CoverageEnv(),
			"HOME="+home, "PATH="+os.Getenv("PATH"), "TMPDIR="+os.TempDir(), "LANG=C.UTF-8", "KARAPACE_IDLE_TIMEOUT=300ms"),
	}
	if wantsCompact(t) {
		WriteFiles(t, m.Store, map[string]string{"store/version": `{"format_version": 1002}`})
	}
	return m
}

// Path returns the absolute path of a file in the home folder.
func (m *Machine) Path(name string) string { return filepath.Join(m.Home, name) }

// StartBus starts a session bus that activates only the services in Path("services").
func (m *Machine) StartBus() *Process {
	m.t.Helper()
	Require(m.t, "dbus-daemon")
	Check(m.t, os.MkdirAll(m.Path("services"), 0o755))
	config := fmt.Sprintf(`<busconfig><type>session</type><listen>unix:path=%s</listen><auth>EXTERNAL</auth><servicedir>%s</servicedir>
<policy context="default"><allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/></policy>
<limit name="max_match_rules_per_connection">50000</limit></busconfig>`, m.Path("bus"), m.Path("services"))
	Check(m.t, os.WriteFile(m.Path("bus.conf"), []byte(config), 0o644))
	m.Bus = "unix:path=" + m.Path("bus")
	m.Env = append(m.Env, "DBUS_SESSION_BUS_ADDRESS="+m.Bus)
	bus := Start(m.t, m.Command("dbus-daemon", "--nofork", "--print-address", "--config-file", m.Path("bus.conf")))
	Eventually(m.t, "the bus", func() bool { return strings.Contains(bus.Output(), "guid=") })
	return bus
}

// StartDaemon starts a karapaced that stays up, unless args say otherwise, and waits until it serves.
func (m *Machine) StartDaemon(args ...string) *Process {
	m.t.Helper()
	m.Daemon = Start(m.t, m.Command("karapaced", append([]string{"--idle-timeout", "0"}, args...)...))
	Eventually(m.t, "the daemon", func() bool {
		if m.Daemon.Exited() {
			m.t.Fatalf("karapaced exited: %s", m.Daemon.Output())
		}
		client, err := m.dial()
		return err == nil && client.Close() == nil
	})
	return m.Daemon
}

func (m *Machine) dial() (*dbusapi.Client, error) {
	if m.Bus == "" {
		return dbusapi.DialStore(context.Background(), m.Store)
	}
	return dbusapi.Dial(context.Background(), m.Bus, false)
}

// Client connects the Go client to the running daemon, until the test ends.
func (m *Machine) Client() *dbusapi.Client {
	m.t.Helper()
	client, err := m.dial()
	Check(m.t, err)
	m.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Command prepares a program to run on the machine.
func (m *Machine) Command(program string, args ...string) *exec.Cmd {
	if m.Programs != "" && strings.HasPrefix(program, "karapace") {
		program = filepath.Join(m.Programs, program)
	}
	command := exec.Command(program, args...)
	command.Dir, command.Env = m.Home, m.Env
	return command
}

// Result is how a command ended.
type Result struct {
	t              testing.TB
	command        string
	Stdout, Stderr string
	Status         int
}

// Run runs a command to its end.
func Run(t testing.TB, command *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := command.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Error(err)
	}
	return Result{t, command.String(), stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}

// Expect ends the test unless the command had this status, and printed each of the texts on either stream.
func (r Result) Expect(status int, texts ...string) Result {
	r.t.Helper()
	ok := r.Status == status
	for _, text := range texts {
		ok = ok && strings.Contains(r.Stdout+r.Stderr, text)
	}
	if !ok {
		r.t.Fatalf("%s\nwanted status %d and %q, got status %d:\n%s%s", r.command, status, texts, r.Status, r.Stdout, r.Stderr)
	}
	return r
}

// Try runs karapacectl.
func (m *Machine) Try(args ...string) Result {
	m.t.Helper()
	return Run(m.t, m.Command("karapacectl", args...))
}

// Ctl runs karapacectl, which must succeed, and returns its standard output.
func (m *Machine) Ctl(args ...string) string {
	m.t.Helper()
	return m.Try(args...).Expect(0).Stdout
}

// Shell runs a script, which must succeed, and returns its standard output.
func (m *Machine) Shell(script string) string {
	m.t.Helper()
	return Run(m.t, m.Command("bash", "-euo", "pipefail", "-c", script)).Expect(0).Stdout
}

// JSON runs karapacectl --json, which must succeed, and decodes its output.
func JSON[T any](m *Machine, args ...string) (value T) {
	m.t.Helper()
	Check(m.t, json.Unmarshal([]byte(m.Ctl(append([]string{"--json"}, args...)...)), &value))
	return value
}
