package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// releasedCommit is release 0.1.0.
const releasedCommit = "251291b"

// releasedPrograms is the folder that installReleased filled, or "".
var releasedPrograms string

// installReleased builds the released commit from git history, once for each machine,
// and copies its programs to dir. Without that history it does nothing.
func installReleased(dir string) error {
	if exec.Command("git", "cat-file", "-e", releasedCommit+"^{commit}").Run() != nil {
		return nil
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return err
	}

	const script = `mkdir -p "$0"
		exec 9>"$0/lock"; flock 9
		if [ ! -e "$0/bin" ]; then
			rm -rf "$0/source"; mkdir "$0/source"
			git -C "$(git rev-parse --show-toplevel)" archive "$1" | tar -xC "$0/source"
			make -sC "$0/source" build VERSION=
			mv "$0/source/bin" "$0/bin"; rm -rf "$0/source"
		fi
		cp -r "$0/bin" "$2"`
	built := filepath.Join(cache, "karapace-dev", "release-"+releasedCommit)
	if out, err := exec.Command("bash", "-eo", "pipefail", "-c", script, built, releasedCommit, dir).CombinedOutput(); err != nil {
		return fmt.Errorf("build release 0.1.0: %w\n%s", err, out)
	}
	releasedPrograms = dir
	return nil
}

// Released returns the path of one of release 0.1.0's programs. It needs Setup.Released.
// It skips the test where the history is absent, as in a shallow clone or a source archive.
func Released(t testing.TB, program string) string {
	t.Helper()
	if releasedPrograms == "" {
		t.Skip("the git history lacks commit " + releasedCommit + ", so release 0.1.0 cannot be built")
	}
	return filepath.Join(releasedPrograms, program)
}

// NewReleasedMachine is NewMachine with release 0.1.0's daemon and client.
func NewReleasedMachine(t testing.TB) *Machine {
	t.Helper()
	m := NewBareMachine(t)
	m.Programs = filepath.Dir(Released(t, "karapacectl"))
	m.StartBus()
	m.StartDaemon()
	return m
}

// StartReleasedHub is StartHub with release 0.1.0's hub.
func StartReleasedHub(t testing.TB, dir, address string) *Server {
	t.Helper()
	return startServer(t, dir, address, exec.Command(Released(t, "karapace-hub"), "serve", "--data", dir, "--listen", address))
}
