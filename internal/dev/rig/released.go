package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Release is an earlier release, whose programs are built from git history. It needs Setup.Released.
type Release struct{ Version, commit string }

// The releases so far.
var (
	Release1 = Release{"0.1.0", "251291b"}
	Release2 = Release{"0.2.0", "91ed866"}

	Releases = []Release{Release1, Release2}
)

// releasedPrograms has the folder of each release that could be built.
var releasedPrograms = map[Release]string{}

// install builds the release, once for each machine, and copies its programs to a folder in scratch.
// Without its commit it does nothing, so that only the tests that need it are affected.
func (r Release) install(scratch string) error {
	if exec.Command("git", "cat-file", "-e", r.commit+"^{commit}").Run() != nil {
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
	built, dir := filepath.Join(cache, "karapace-dev", "release-"+r.commit), filepath.Join(scratch, r.Version)
	out, err := exec.Command("bash", "-eo", "pipefail", "-c", script, built, r.commit, dir).CombinedOutput()
	if err != nil {
		return fmt.Errorf("build release %s: %w\n%s", r.Version, err, out)
	}
	releasedPrograms[r] = dir
	return nil
}

// Programs returns the folder with the release's programs, as Machine.Programs takes it.
// Where the history is absent, as in a shallow clone or a source archive, it calls Unavailable.
func (r Release) Programs(t testing.TB) string {
	t.Helper()
	dir, found := releasedPrograms[r]
	if !found {
		Unavailable(t, fmt.Sprintf("release %s cannot be built: the git history lacks commit %s "+
			"(run git fetch --unshallow), or TestMain does not set Released", r.Version, r.commit))
	}
	return dir
}

// NewMachine is the function of that name, with the release's daemon and client.
func (r Release) NewMachine(t testing.TB) *Machine {
	t.Helper()
	m := NewBareMachine(t)
	RemoveAll(m.Store) // No release opens a compact one.
	m.Programs = r.Programs(t)
	m.StartBus()
	m.StartDaemon()
	return m
}

// StartHub is the function of that name, with the release's hub.
func (r Release) StartHub(t testing.TB, dir, address string) *Server {
	t.Helper()
	program := filepath.Join(r.Programs(t), "karapace-hub")
	return startServer(t, dir, address, exec.Command(program, "serve", "--data", dir, "--listen", address))
}

// EachRelease runs a test for each release, side by side.
func EachRelease(t *testing.T, test func(*testing.T, Release)) {
	t.Parallel()
	for _, release := range Releases {
		t.Run(release.Version, func(t *testing.T) {
			t.Parallel()
			test(t, release)
		})
	}
}
