package rig

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Nobody is the user and group that tests run as when they are started by root.
const Nobody = 65534

// Setup says what a test package needs.
type Setup struct {
	// Programs are folders of cmd/ to put first on PATH, such as "karapaced".
	Programs []string
	// Tools are programs on PATH to copy there too, because they may live in a
	// home folder that the unprivileged user cannot enter. Missing ones are
	// left for Require to report.
	Tools []string
	// Released also builds the Releases from git history.
	Released bool
	// KeepRoot is for tests that make namespaces or drop privileges themselves.
	KeepRoot bool
}

// Main is the body of a TestMain. It gives the tests a private HOME and TMPDIR,
// hides the user's bus, and drops root, which would mask permission faults.
func Main(m *testing.M, setup Setup) int {
	flag.Parse()
	if testing.Short() && len(setup.Programs) > 0 {
		fmt.Println("skipped by -short: these tests run the built programs")
		return 0
	}
	scratch, err := os.MkdirTemp("", "kt")
	if err == nil {
		defer RemoveAll(scratch)
		err = setup.apply(scratch)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "test set-up:", err)
		return 1
	}
	return m.Run()
}

func (s Setup) apply(scratch string) error {
	bin := filepath.Join(scratch, "bin")
	if err := s.install(bin); err != nil {
		return err
	}
	if s.Released {
		for _, release := range Releases {
			if err := release.install(scratch); err != nil {
				return err
			}
		}
	}
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if strings.HasPrefix(name, "XDG_") || strings.HasPrefix(name, "DBUS_") ||
			strings.HasPrefix(name, "KARAPACE_") && !strings.HasPrefix(name, "KARAPACE_TEST_") ||
			strings.HasSuffix(strings.ToLower(name), "_proxy") {
			_ = os.Unsetenv(name)
		}
	}
	_ = os.Setenv("PATH", bin+":"+os.Getenv("PATH")+":/usr/sbin:/sbin")
	if counters := os.Getenv("KARAPACE_TEST_COVER"); counters != "" {
		_ = os.Setenv("GOCOVERDIR", counters)
	}
	_ = os.Setenv("HOME", scratch)
	_ = os.Setenv("TMPDIR", scratch)
	if err := os.Chmod(scratch, 0o755); err != nil || s.KeepRoot || directsFuzzing() || os.Geteuid() != 0 {
		return err
	}
	return dropRoot(scratch, bin)
}

// CoverageEnv is what a program with an environment of its own needs under `make cover`, and otherwise empty.
func CoverageEnv() []string {
	if counters := os.Getenv("KARAPACE_TEST_COVER"); counters != "" {
		return []string{"GOCOVERDIR=" + counters}
	}
	return nil
}

// directsFuzzing reports the process that keeps the corpus in the user's cache. Its workers run the target.
func directsFuzzing() bool {
	return flag.Lookup("test.fuzz").Value.String() != "" && flag.Lookup("test.fuzzworker").Value.String() != "true"
}

func (s Setup) install(bin string) error {
	if err := os.Mkdir(bin, 0o755); err != nil {
		return err
	}
	var commands [][]string
	for _, program := range s.Programs {
		if built := os.Getenv("KARAPACE_TEST_BIN"); built != "" {
			commands = append(commands, []string{"cp", filepath.Join(built, program), bin})
		} else {
			commands = append(commands, []string{"go", "build", "-trimpath", "-ldflags=-s -w", "-o", bin, "karapace.org/karapace/cmd/" + program})
		}
	}
	for _, tool := range s.Tools {
		if path, err := exec.LookPath(tool); err == nil {
			commands = append(commands, []string{"cp", path, bin})
		}
	}
	for _, argv := range commands {
		command := exec.Command(argv[0], argv[1:]...)
		command.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := command.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", command, err, out)
		}
	}
	return nil
}

func dropRoot(owned ...string) error {
	for _, dir := range owned {
		if err := os.Chown(dir, Nobody, Nobody); err != nil {
			return err
		}
	}
	// The go command's log for result caching is in a folder that only root can write.
	if err := flag.Set("test.testlogfile", ""); err != nil {
		return err
	}
	if err := syscall.Setgroups(nil); err != nil {
		return err
	}
	if err := syscall.Setresgid(Nobody, Nobody, Nobody); err != nil {
		return err
	}
	if err := syscall.Setresuid(Nobody, Nobody, Nobody); err != nil {
		return err
	}
	// Changing user hides /proc/self from the process until this is set again.
	return unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0)
}
