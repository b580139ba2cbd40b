package packages

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"
	"sync"

	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/internal/sandbox"
)

// System is a root file system on which commands can run.
type System struct {
	// Lowers are folders, topmost first, which are never written. An overlay's upper folder may be among them.
	Lowers []string
	// Dir is a scratch folder on the store's disk. It may be empty where nothing has to run.
	Dir string
	// Env holds NAME=VALUE for every command, such as the result of ProxyEnv.
	Env []string
	// NoNetwork keeps every command off the network.
	NoNetwork bool
	// Output, which may be nil, gets all that commands print.
	Output io.Writer
}

// Upper returns the folder that collects what commands change, in the overlay's form.
func (s System) Upper() string { return s.Dir + "/upper" }

func (s System) view() *view {
	layers := s.Lowers
	if _, err := os.Stat(s.Upper()); s.Dir != "" && err == nil {
		layers = append([]string{s.Upper()}, layers...)
	}
	return &view{layers: layers, folders: map[string]node{}}
}

// Tree returns the system's files as they are now.
func (s System) Tree() inventory.Tree { return s.view() }

// ReadFile returns the content of a file of the system, or "" if there is none.
func (s System) ReadFile(name string) (string, error) { return s.view().text(name) }

// Locate returns the path that name leads to inside the system. The end of that
// path may be missing; otherwise host is where it lies, in the topmost layer that has it.
func (s System) Locate(name string) (resolved, host string) {
	name = path.Clean("/" + name)
	found, err := s.view().find(name)
	if err != nil {
		parent, _ := s.Locate(path.Dir(name))
		return path.Join(parent, path.Base(name)), ""
	}
	return found.path, found.hosts[0]
}

// ProxyEnv returns proxy settings in both spellings, since programs differ in which they read.
func ProxyEnv(httpProxy, httpsProxy, noProxy string) []string {
	var env []string
	for _, setting := range [][2]string{{"http_proxy", httpProxy}, {"https_proxy", httpsProxy}, {"no_proxy", noProxy}} {
		name, value := setting[0], setting[1]
		if value == "" {
			continue
		}
		if name != "no_proxy" && !strings.Contains(value, "://") {
			value = "http://" + value // apt takes no bare host.
		}
		env = append(env, name+"="+value, strings.ToUpper(name)+"="+value)
	}
	return env
}

// Command is a program to run as root on a system.
type Command struct {
	Args    []string
	Env     []string
	WorkDir string
	Binds   []sandbox.Bind
	// Secrets maps paths to the content that the command finds there. They never reach the upper folder.
	Secrets   map[string][]byte
	NoNetwork bool
	// Stdout and Stderr, where they are set, take the place of System.Output.
	Stdout, Stderr io.Writer
}

// program looks past a shell, whose script has its name after it.
func (c Command) program() string {
	if len(c.Args) > 3 && c.Args[1] == "-c" {
		return c.Args[3]
	}
	return c.Args[0]
}

// CommandError is a command that ended with a status other than 0.
type CommandError struct {
	Program string
	Status  int
	// Output is the end of what it printed.
	Output string
}

func (e *CommandError) Error() string {
	if e.Output == "" {
		return fmt.Sprintf("%s ended with status %d and printed nothing", e.Program, e.Status)
	}
	return fmt.Sprintf("%s ended with status %d:\n%s", e.Program, e.Status, e.Output)
}

var errNoScratch = errors.New("there is no scratch folder to run a command in")

// Run runs a command in a sandbox. What it changes goes to the upper folder.
func (s System) Run(ctx context.Context, command Command) error {
	if s.Dir == "" {
		return errNoScratch
	}
	if err := s.prepare(); err != nil {
		return err
	}

	printed := &tail{copyTo: s.Output}
	step := sandbox.Step{
		Overlay: sandbox.Overlay{Dir: s.Dir, Lowers: s.Lowers},
		Command: command.Args, Env: slices.Concat(s.Env, command.Env), WorkDir: command.WorkDir,
		Binds: command.Binds, Secrets: command.Secrets, NoNetwork: s.NoNetwork || command.NoNetwork,
		Stdout: printed, Stderr: printed,
	}
	if command.Stdout != nil {
		step.Stdout = command.Stdout
	}
	if command.Stderr != nil {
		step.Stderr = command.Stderr
	}

	status, err := sandbox.RunStep(ctx, step)
	if err != nil {
		return err
	}
	if status != 0 {
		return &CommandError{Program: command.program(), Status: status, Output: printed.String()}
	}
	return nil
}

// prepare makes the upper folder. Its mode is that of / inside, so the daemon's umask must not count.
func (s System) prepare() error {
	if _, err := os.Stat(s.Upper()); err == nil {
		return nil
	}
	if err := os.MkdirAll(s.Upper(), 0o700); err != nil {
		return err
	}
	return os.Chmod(s.Upper(), 0o755)
}

// Relink brings the dynamic linker's cache up to date, where the system has one.
func (s System) Relink(ctx context.Context) error {
	tree := s.view()
	if !tree.Exists("/etc/ld.so.cache") {
		return nil
	}

	for _, program := range []string{"/sbin/ldconfig", "/usr/sbin/ldconfig", "/usr/bin/ldconfig"} {
		if tree.Exists(program) {
			err := s.Run(ctx, Command{Args: []string{program, "-X"}, NoNetwork: true})
			if err != nil {
				return err
			}
			return DropCaches(&manager{}, s)
		}
	}
	return nil
}

// Ask returns what a command prints, and throws away what it changes.
func (s System) Ask(ctx context.Context, command Command) (string, error) {
	dir, err := s.newFolder("query-")
	if err != nil {
		return "", err
	}
	defer func() { _ = removeAll(dir) }() // It goes with Dir at the latest.

	answer := &boundedText{}
	command.Stdout = answer
	if err := (System{Lowers: s.view().layers, Dir: dir, Env: s.Env, NoNetwork: s.NoNetwork}).Run(ctx, command); err != nil {
		return "", err
	}
	if answer.overflowed {
		return "", fmt.Errorf("the answer of %s is over the limit of %d MiB", command.Args[0], maxAnswerSize>>20)
	}
	return answer.text.String(), nil
}

// maxAnswerSize bounds what a manager prints for us to read.
const maxAnswerSize = 64 << 20

type boundedText struct {
	text       strings.Builder
	overflowed bool
}

func (b *boundedText) Write(p []byte) (int, error) {
	if b.text.Len()+len(p) > maxAnswerSize {
		b.overflowed = true
		return len(p), nil
	}
	return b.text.Write(p)
}

// How much of a command's output an error carries.
const (
	tailBytes = 4096
	tailLines = 20
)

// tail keeps the end of a command's output.
type tail struct {
	mu     sync.Mutex
	copyTo io.Writer
	kept   []byte
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()

	if t.copyTo != nil {
		_, _ = t.copyTo.Write(p) // A reader that has left must not fail the command.
	}
	t.kept = append(t.kept, p...)
	t.kept = t.kept[max(0, len(t.kept)-tailBytes):]
	return len(p), nil
}

func (t *tail) String() string {
	lines := strings.FieldsFunc(string(t.kept), func(r rune) bool { return r == '\n' || r == '\r' })
	return strings.Join(lines[max(0, len(lines)-tailLines):], "\n")
}
