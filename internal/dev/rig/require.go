package rig

import (
	"cmp"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// Unavailable skips a test whose component is missing, or fails it when CI=true.
func Unavailable(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" && !testing.Short() {
		t.Fatal(reason)
	}
	t.Skip(reason + " (.ci/install sets up the test components)")
}

// Require returns the path of a program, or calls Unavailable.
func Require(t testing.TB, program string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("it needs " + program + ", and -short needs nothing but Go")
	}
	path, err := exec.LookPath(program)
	if err != nil {
		Unavailable(t, program+" is not installed")
	}
	return path
}

// Setting returns the number in a variable, such as the kills that `make torture` asks for, or else usual.
func Setting(name string, usual int) int {
	n, _ := strconv.Atoi(os.Getenv(name))
	return cmp.Or(n, usual)
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition. Its generous limit only stops a hung test.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// TempDir is like t.TempDir, with a path short enough for sockets and a
// clean-up that gets past read-only folders.
func TempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "t")
	Check(t, err)
	t.Cleanup(func() { RemoveAll(dir) })
	return dir
}

// RemoveAll removes what it can of a tree, whatever its modes.
func RemoveAll(dir string) {
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	_ = os.RemoveAll(dir)
}
