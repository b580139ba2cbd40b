package sandbox

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"karapace.org/karapace/store/layertar"
)

// Once is one command on an overlay that nothing else uses.
type Once struct {
	Overlay      Overlay
	Command, Env []string
	WorkDir      string
	Binds        []Bind
	// Secrets maps paths inside to their content.
	Secrets        map[string][]byte
	NoNetwork      bool
	Stdout, Stderr io.Writer
}

const onceRole = "karapace-sandbox-once"

// RunOnce runs a command without a terminal. Afterwards the upper folder holds only what the command did.
func RunOnce(ctx context.Context, once Once) (status int, err error) {
	overlay := once.Overlay
	for _, name := range []string{"upper", "work", "merged"} {
		if err := os.MkdirAll(overlay.path(name), 0o755); err != nil {
			return statusFailed, err
		}
	}

	spec := Spec{
		Overlay: overlay, Command: once.Command, Env: once.Env, Binds: once.Binds,
		StartDir: "/", WorkDir: once.WorkDir, NoNetwork: once.NoNetwork,
	}
	if len(once.Secrets) > 0 {
		dir, err := os.MkdirTemp("/dev/shm", "karapace-")
		if err != nil {
			return statusFailed, err
		}
		defer os.RemoveAll(dir)

		for inside, content := range once.Secrets {
			host := dir + "/" + strconv.Itoa(len(spec.Binds))
			if err := os.WriteFile(host, content, 0o400); err != nil {
				return statusFailed, err
			}
			spec.Binds = append(spec.Binds, Bind{Host: host, Path: inside, ReadOnly: true})
		}
	}

	var request bytes.Buffer
	if err := gob.NewEncoder(&request).Encode(spec); err != nil {
		return statusFailed, err
	}
	client := exec.CommandContext(ctx, self, onceRole)
	client.Stdin, client.Stdout, client.Stderr = &request, once.Stdout, once.Stderr
	client.Env = []string{"PATH=" + os.Getenv("PATH")}
	client.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}

	err = client.Run()
	if _, ended := errors.AsType[*exec.ExitError](err); ctx.Err() != nil || err != nil && !ended {
		return statusFailed, errors.Join(ctx.Err(), err)
	}
	return client.ProcessState.ExitCode(), removeMountPoints(overlay)
}

func removeMountPoints(overlay Overlay) error {
	upper, err := os.Open(overlay.path("upper"))
	if err != nil {
		return err
	}
	defer upper.Close()

	records, _ := os.ReadFile(overlay.path("mountpoints")) // Without the file, none was made.
	layertar.Upper{Dir: upper, MountPoints: layertar.ParseMountPoints(records)}.RemoveMountPoints()
	return os.RemoveAll(overlay.path("mountpoints"))
}

func init() {
	if len(os.Args) != 2 || os.Args[1] != onceRole {
		return
	}

	var spec Spec
	status, err := statusFailed, gob.NewDecoder(os.Stdin).Decode(&spec)
	if err == nil {
		syscall.Umask(0o022)
		noLease, _ := os.Open(os.DevNull)
		status, err = Run(spec, noLease)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(status)
}
