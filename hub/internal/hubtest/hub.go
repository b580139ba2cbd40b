// Package hubtest starts real karapace-hub processes on loopback for tests. The
// test package's TestMain must list "karapace-hub" in rig.Setup.Programs.
package hubtest

import (
	"bytes"
	"cmp"
	"database/sql"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// Hub is a data directory and, once started, the process that serves it.
// Its embedded Client is anonymous.
type Hub struct {
	Client
	// Address is HOST:PORT. It is known after the first Start and then stays.
	Address string
	Data    string
	Process *rig.Process
	// Wrapper is a command that karapace-hub is run under, such as nsenter.
	Wrapper []string
	// Program replaces the karapace-hub on PATH, as with that of an earlier release.
	Program string
}

func (h *Hub) command(args ...string) *exec.Cmd {
	argv := slices.Concat(h.Wrapper, []string{cmp.Or(h.Program, "karapace-hub")}, args, []string{"--data", h.Data})
	return exec.Command(argv[0], argv[1:]...)
}

// New makes a data directory with a configuration file, and starts nothing.
func New(t testing.TB, config string) *Hub {
	t.Helper()
	h := &Hub{Client: Client{t: t}, Address: rig.FreeAddress(t), Data: rig.TempDir(t)}
	h.Configure(config)
	return h
}

// Start is New and then Hub.Start. The hub has no accounts until User is called.
func Start(t testing.TB, config string, flags ...string) *Hub {
	t.Helper()
	h := New(t, config)
	h.Start(flags...)
	return h
}

// Configure replaces the configuration file, which counts from the next Start.
func (h *Hub) Configure(config string) { h.WriteFile("hub.toml", config) }

// WriteFile puts a file in the data directory, where the configuration's relative paths start.
func (h *Hub) WriteFile(name, content string) {
	h.t.Helper()
	rig.Check(h.t, os.WriteFile(filepath.Join(h.Data, name), []byte(content), 0o600))
}

var listening = regexp.MustCompile(`"msg":"listening","url":"(https?://([^"]+))"`)

// Start serves the data, with further flags for serve, until Stop, Kill or the end of the test.
func (h *Hub) Start(flags ...string) {
	h.t.Helper()
	h.Process = rig.Start(h.t, h.command(append([]string{"serve", "--listen", h.Address}, flags...)...))
	rig.Eventually(h.t, "the hub to listen", func() bool {
		if h.Process.Exited() {
			h.t.Fatal("the hub exited before it listened")
		}
		found := listening.FindStringSubmatch(h.Process.Output())
		if found != nil && h.URL == "" {
			h.URL, h.Address = found[1], found[2]
		}
		return found != nil
	})
}

// Stop ends the hub with SIGTERM and expects a clean exit.
func (h *Hub) Stop() {
	h.t.Helper()
	if status := h.Process.Stop(syscall.SIGTERM); status != 0 {
		h.t.Fatalf("the hub exited with status %d", status)
	}
}

// Kill ends the hub with SIGKILL.
func (h *Hub) Kill() { h.Process.Stop(syscall.SIGKILL) }

// Age makes all that a hub on SQLite has done so far seem longer ago, so that no test waits for a clock.
func (h *Hub) Age(by time.Duration) {
	h.t.Helper()

	index, err := sql.Open("sqlite", filepath.Join(h.Data, "index.db")+"?_pragma=busy_timeout(60000)")
	rig.Check(h.t, err)
	defer index.Close()

	for _, statement := range []string{
		`UPDATE entries SET updated = updated - $1, touched = touched - $1, pulled = MAX(pulled - $1, 0)`,
		`UPDATE blobs SET touched = touched - $1`,
	} {
		_, err := index.Exec(statement, by.Microseconds())
		rig.Check(h.t, err)
	}
}

// Result is the outcome of a command.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Try runs a karapace-hub command on the hub's data, with some standard input.
func (h *Hub) Try(stdin string, args ...string) Result {
	h.t.Helper()
	var stdout, stderr bytes.Buffer
	command := h.command(args...)
	command.Stdin, command.Stdout, command.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := command.Run(); command.ProcessState == nil {
		h.t.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}

// Run is Try for a command that must succeed. It returns standard output, trimmed.
func (h *Hub) Run(args ...string) string {
	h.t.Helper()
	result := h.Try("", args...)
	if result.Status != 0 {
		h.t.Fatalf("karapace-hub %q: status %d\n%s%s", args, result.Status, result.Stdout, result.Stderr)
	}
	return strings.TrimSpace(result.Stdout)
}

// Decode parses JSON, such as a Response.Body or the output of --json.
func Decode[T any](t testing.TB, text string) T {
	t.Helper()
	var value T
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.500q", err, text)
	}
	return value
}
