package recipe

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// Engine is the path of podman or docker.
type Engine string

// EngineVariable chooses the engine, by name or by path.
const EngineVariable = "KARAPACE_ENGINE"

// How to get the tools that are missing.
const (
	installEngine       = "install podman, as with `sudo apt install podman` or `sudo dnf install podman`, or docker"
	installDevContainer = "install it with `npm install --global @devcontainers/cli`"
)

// FindEngine prefers podman, which needs neither root nor a daemon.
func FindEngine() (Engine, error) {
	if chosen := os.Getenv(EngineVariable); chosen != "" {
		path, err := exec.LookPath(chosen)
		if err != nil {
			return "", fmt.Errorf("%s names %q, which cannot be run; correct it, or %s", EngineVariable, chosen, installEngine)
		}
		return Engine(path), nil
	}

	for _, name := range []string{"podman", "docker"} {
		if path, err := exec.LookPath(name); err == nil {
			return Engine(path), nil
		}
	}
	return "", fmt.Errorf("neither podman nor docker is on PATH; %s", installEngine)
}

// FindDevContainer returns the path of the command `devcontainer`.
func FindDevContainer() (string, error) {
	path, err := exec.LookPath("devcontainer")
	if err != nil {
		return "", fmt.Errorf("the command devcontainer is not on PATH; %s", installDevContainer)
	}
	return path, nil
}

func (e Engine) name() string { return filepath.Base(string(e)) }

func (e Engine) isPodman() bool { return strings.HasPrefix(e.name(), "podman") }

// endWait is how long a cancelled tool has to clean up.
const endWait = 10 * time.Second

// command prepares a tool in a process group of its own, so that the end of ctx reaches all that it starts.
func command(ctx context.Context, output io.Writer, program string, args ...string) *exec.Cmd {
	c := exec.CommandContext(ctx, program, args...)
	c.Stdout, c.Stderr = output, output
	c.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	c.Cancel = func() error { return syscall.Kill(-c.Process.Pid, syscall.SIGTERM) }
	c.WaitDelay = endWait
	return c
}

// Image is one that an engine has built.
type Image struct {
	// ID is the engine's, and differs for any other content.
	ID     string
	engine Engine
}

func (e Engine) inspect(ctx context.Context, tag string, output io.Writer) (Image, error) {
	var id strings.Builder
	inspect := command(ctx, output, string(e), "image", "inspect", "--format", "{{.Id}}", tag)
	inspect.Stdout = &id
	if err := inspect.Run(); err != nil {
		return Image{}, fmt.Errorf("%s does not have the image that it has just built: %w", e.name(), err)
	}
	return Image{ID: strings.TrimSpace(id.String()), engine: e}, nil
}

// Save starts to write the image's archive into a pipe. Whoever has the image already need not read it.
// finish ends the engine if it is still writing, and returns what it has complained of.
func (i Image) Save() (archive *os.File, finish func() string, err error) {
	archive, writer, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	defer writer.Close()

	var complaint strings.Builder
	ctx, stop := context.WithCancel(context.Background())
	save := command(ctx, &complaint, string(i.engine), "save", i.ID)
	save.Stdout = writer
	save.SysProcAttr.Pdeathsig = 0 // A job outlives the client that started it.
	if err := save.Start(); err != nil {
		stop()
		_ = archive.Close()
		return nil, nil, err
	}

	return archive, func() string {
		stop()
		if _ = save.Wait(); save.ProcessState.ExitCode() <= 0 || strings.Contains(complaint.String(), "broken pipe") {
			return ""
		}
		return strings.TrimSpace(complaint.String())
	}, nil
}
