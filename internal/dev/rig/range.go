package rig

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// RangeUser is the name that MainWithRange gives to the user Nobody.
const RangeUser = "tester"

// privateEtcVariable names the scratch folder, in the test program that has a mount namespace of its own.
const privateEtcVariable = "KARAPACE_TEST_PRIVATE_ETC"

// MainWithRange is Main for tests whose user has a subordinate id range. Under root
// they get an /etc of their own, which they may change, and the machine's stays as it is.
// Any other user keeps the range that they have.
func MainWithRange(m *testing.M, setup Setup) int {
	flag.Parse()
	if os.Geteuid() != 0 || testing.Short() {
		return Main(m, setup)
	}

	scratch := os.Getenv(privateEtcVariable)
	if scratch == "" {
		return rerunInMountNamespace()
	}

	if err := makePrivateEtc(scratch); err != nil {
		fmt.Fprintln(os.Stderr, "test set-up:", err)
		return 1
	}

	return Main(m, setup)
}

func rerunInMountNamespace() int {
	scratch, err := os.MkdirTemp("", "ke")
	if err != nil {
		fmt.Fprintln(os.Stderr, "test set-up:", err)
		return 1
	}
	defer os.RemoveAll(scratch)

	tests := exec.Command("/proc/self/exe", os.Args[1:]...)
	tests.Stdin, tests.Stdout, tests.Stderr = os.Stdin, os.Stdout, os.Stderr
	tests.Env = append(os.Environ(), privateEtcVariable+"="+scratch)
	tests.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL}
	if err := tests.Run(); err != nil {
		fmt.Fprintln(os.Stderr, "tests:", err)
		return 1
	}

	return 0
}

func makePrivateEtc(scratch string) error {
	options := fmt.Sprintf("lowerdir=/etc,upperdir=%[1]s/upper,workdir=%[1]s/work", scratch)
	err := errors.Join(
		unix.Mount("tmpfs", scratch, "tmpfs", 0, ""),
		os.Mkdir(scratch+"/upper", 0o755),
		os.Mkdir(scratch+"/work", 0o755),
		unix.Mount("overlay", "/etc", "overlay", 0, options))
	if err != nil {
		return fmt.Errorf("make a private /etc: %w", err)
	}

	passwd, err := os.ReadFile("/etc/passwd")
	if err != nil {
		return err
	}
	account := fmt.Appendf(nil, "%s:x:%d:%[2]d::/nonexistent:/bin/sh", RangeUser, Nobody)
	passwd = regexp.MustCompile(`(?m)^nobody:.*`).ReplaceAll(passwd, account)
	subordinate := []byte(RangeUser + ":3000000:65536\n")

	return errors.Join(
		os.WriteFile("/etc/passwd", passwd, 0o644),
		os.WriteFile("/etc/subuid", subordinate, 0o644),
		os.WriteFile("/etc/subgid", subordinate, 0o644),
		os.Chown("/etc/subuid", Nobody, Nobody),
		os.Chown("/etc", Nobody, Nobody))
}

// RequireRange calls Unavailable unless this user can map subordinate ids.
func RequireRange(t testing.TB) {
	t.Helper()
	Require(t, "newuidmap")
	if output, err := exec.Command("unshare", "--map-auto", "--map-root-user", "true").CombinedOutput(); err != nil {
		Unavailable(t, "this user has no subordinate id range: "+string(output))
	}
}

// RequirePrivateEtc calls Unavailable unless MainWithRange has made an /etc that tests may change.
func RequirePrivateEtc(t testing.TB) {
	t.Helper()
	if os.Getenv(privateEtcVariable) == "" {
		Unavailable(t, "a private /etc takes root")
	}
}
