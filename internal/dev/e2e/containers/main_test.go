// Package containers_test goes from Dockerfiles and dev containers to environments, and from those to
// images, with rootless podman and the real command devcontainer. Only loopback is in reach.
package containers_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// toolsVariable is set in the tests' own network namespace, to a folder with the command devcontainer.
const toolsVariable = "KARAPACE_TEST_CONTAINER_TOOLS"

// ciPage is read before the tests give up root, since the source tree may be closed to other users.
var ciPage []byte

func TestMain(m *testing.M) {
	flag.Parse()
	var err error
	if os.Geteuid() == 0 && !testing.Short() && os.Getenv(toolsVariable) == "" {
		err = rerunWithOnlyLoopback()
	} else if ciPage, err = os.ReadFile("../../../../docs/using/ci.md"); err == nil {
		os.Exit(run(m))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "tests:", err)
		os.Exit(1)
	}
}

func run(m *testing.M) int {
	if os.Getenv(toolsVariable) != "" {
		if err := raiseLoopback(); err != nil {
			fmt.Fprintln(os.Stderr, "test set-up:", err)
			return 1
		}
	}
	return rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}})
}

// rerunWithOnlyLoopback keeps the command devcontainer from the public site that it asks about features.
func rerunWithOnlyLoopback() error {
	tools, err := os.MkdirTemp("", "kc")
	if err != nil {
		return err
	}
	defer os.RemoveAll(tools)
	if err := errors.Join(os.Chmod(tools, 0o755), copyDevContainer(tools)); err != nil {
		return err
	}

	tests := exec.Command("/proc/self/exe", os.Args[1:]...)
	tests.Stdout, tests.Stderr = os.Stdout, os.Stderr
	tests.Env = append(os.Environ(), toolsVariable+"="+tools, "PATH="+tools+":"+os.Getenv("PATH"))
	tests.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNET, Pdeathsig: unix.SIGKILL}
	return tests.Run()
}

// copyDevContainer takes it from where .ci/install puts it, which may be closed to the tests' user.
func copyDevContainer(tools string) error {
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		installed := filepath.Join(dir, "node_modules/@devcontainers/cli")
		if _, err := os.Stat(installed); err == nil {
			return errors.Join(
				os.CopyFS(tools+"/cli", os.DirFS(installed)), os.Chmod(tools+"/cli/devcontainer.js", 0o755),
				os.Symlink("cli/devcontainer.js", tools+"/devcontainer"))
		}
	}
	return nil
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)

	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
}

// desk is a machine with a podman of its own, and the project "shop".
type desk struct {
	*rig.Machine
	t testing.TB
}

func newEmptyDesk(t testing.TB) desk {
	t.Helper()
	if os.Getenv(toolsVariable) == "" {
		rig.Unavailable(t, "only root can give the tests a network of their own")
	}
	rig.RequireRange(t)
	rig.Require(t, "runc")

	d := desk{rig.NewMachine(t), t}
	d.Env = append(d.Env, "XDG_RUNTIME_DIR="+d.Path("run"), "TMPDIR="+d.Path("run"),
		"KARAPACE_ENGINE="+rig.Require(t, "podman"))
	rig.WriteFiles(t, d.Home, map[string]string{
		"run/keep": "", "shop/README": "",
		".config/containers/containers.conf": rig.PodmanSettings,
		".config/containers/storage.conf":    "[storage]\ndriver = 'overlay'\n",
		".config/containers/registries.conf": "[[registry]]\nlocation = '127.0.0.1'\ninsecure = true\n",
	})

	t.Cleanup(func() {
		for _, env := range rig.JSON[[]dbusapi.Environment](d.Machine, "list") {
			d.Try("stop", string(env.EnvID), "--timeout", "0s")
		}
		// podman leaves files of other users, and a process that holds its namespace.
		pause, err := os.ReadFile(d.Path("run/libpod/tmp/pause.pid"))
		if pid, _ := strconv.Atoi(string(pause)); err == nil && pid > 1 {
			_ = syscall.Kill(pid, syscall.SIGKILL)
			d.Shell("unshare --map-auto --map-root-user --mount rm -rf .local/share/containers run")
		}
	})
	return d
}

// newDesk has the image localhost/base: busybox, and the users dev and db beside root.
func newDesk(t testing.TB) desk {
	t.Helper()
	d := newEmptyDesk(t)
	rig.WriteFiles(t, rig.BusyboxTree(t, d.Machine), map[string]string{
		"etc/passwd": "root:x:0:0::/root:/bin/sh\ndb:x:70:70::/:/bin/sh\ndev:x:1000:1000::/home/dev:/bin/sh\n",
		"etc/group":  "root:x:0:\ndb:x:70:\ndev:x:1000:\n",
	})
	d.Shell(`for tool in $(busybox --list); do [ -e tree/bin/$tool ] || ln -s busybox tree/bin/$tool; done
		chmod 1777 tree/tmp; tar c --owner 0 --group 0 -C tree . | podman import -q - localhost/base`)
	return d
}

// write puts files into the project, each name followed by its content.
func (d desk) write(files ...string) {
	for i := 0; i < len(files); i += 2 {
		rig.WriteFiles(d.t, d.Path("shop"), map[string]string{files[i]: files[i+1]})
	}
}

// sh runs a script in the project's folder.
func (d desk) sh(script string) rig.Result {
	command := d.Command("sh", "-ec", script)
	command.Dir = d.Path("shop")
	return rig.Run(d.t, command)
}

// prints ends the test unless a script succeeds with exactly this on standard output.
func (d desk) prints(script, want string) rig.Result {
	d.t.Helper()
	result := d.sh(script).Expect(0)
	if result.Stdout != want {
		d.t.Fatalf("%s\nprinted %q, want %q\n%s", script, result.Stdout, want, result.Stderr)
	}
	return result
}

func (d desk) id(env string) dbusapi.EnvID {
	return rig.JSON[dbusapi.Details](d.Machine, "inspect", env).EnvID
}
