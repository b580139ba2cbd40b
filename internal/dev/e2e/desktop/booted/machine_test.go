// Package booted tests the installed product on a machine that has really booted:
// systemd as process 1, the system bus, polkitd, logind and each user's manager, all
// in private namespaces on a throwaway overlay of the root file system.
package booted

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	rig.SharedDebian.Prepare()
	programs := []string{"karapaced", "karapacectl", "karapace-hub"}
	os.Exit(rig.Main(m, rig.Setup{Programs: programs, Released: true, KeepRoot: true}))
}

const source = "../../../../.."

// The programs' version, which a git tag may have set, and its spelling in a package. shared sets them.
var programVersion, packageVersion string

// shared is what every machine has in /media/shared: the packages, and a built source tree.
var shared = sync.OnceValues(func() (string, error) {
	dir := filepath.Join(os.TempDir(), "shared")
	script := `mkdir -p "$0/tree/bin"
		cp -a --parents Makefile desktop packaging systemd dbus-policy dbusapi docs "$0/tree"
		cp "$(dirname "$(command -v karapaced)")"/karapace* "$0/tree/bin"
		COMPRESSION=1 "$0/tree/packaging/package.sh" "$0" deb
		chmod -R a+rX "$0"`
	command := exec.Command("bash", "-ec", script, dir)
	command.Dir = source
	if out, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	out, err := exec.Command("karapacectl", "--version").Output()
	programVersion = strings.TrimSpace(strings.TrimPrefix(string(out), "karapacectl version "))
	packageVersion = strings.NewReplacer("-alpha", "~alpha", "-beta", "~beta", "-rc", "~rc", "-", "+").Replace(programVersion)
	return dir, err
})

type user string

const (
	root   user = "root"
	writer user = "writer"
	reader user = "reader"
	lead   user = "lead"
)

var uids = map[user]string{root: "0", writer: "4001", reader: "4002", lead: "4003"}

type machine struct {
	t *testing.T
	// pid is that of its systemd, as seen from here.
	pid string
}

func boot(t *testing.T) machine {
	t.Helper()
	return bootWith(t, "")
}

// bootWith takes a folder that desktops.sh has filled: a layer to lay over the root file system, or another root.
func bootWith(t *testing.T, extra string) machine {
	t.Helper()
	if rig.CoverageEnv() != nil {
		t.Skip("counters could not leave a booted machine")
	}
	if os.Geteuid() != 0 {
		rig.Unavailable(t, "booting a machine in namespaces needs root")
	}
	for _, program := range []string{"/lib/systemd/systemd", "/usr/lib/polkit-1/polkitd", "dbus-daemon", "dpkg-deb", "nsenter"} {
		rig.Require(t, program)
	}
	files, err := shared()
	rig.Check(t, err)
	command := exec.Command("unshare", "--mount", "--pid", "--net", "--ipc", "--uts", "--cgroup", "--fork", "--kill-child",
		"bash", "testdata/boot.sh", rig.TempDir(t), files, extra)
	command.SysProcAttr = &syscall.SysProcAttr{UseCgroupFD: true, CgroupFD: int(newCgroup(t).Fd()), Pdeathsig: syscall.SIGKILL}
	process := rig.Start(t, command)
	m := machine{t: t}
	t.Cleanup(func() {
		if t.Failed() && m.pid != "" {
			t.Log(m.try(root, "journalctl -n 25 --no-pager").Stdout)
		}
		process.Stop(syscall.SIGKILL)
	})
	rig.Eventually(t, "systemd", func() bool {
		if process.Exited() {
			t.Fatalf("the machine did not boot: %s", process.Output())
		}
		// Nothing may enter before the root has changed, or it would act on this machine's files.
		children, _ := exec.Command("pgrep", "-x", "systemd", "-P", fmt.Sprint(command.Process.Pid)).Output()
		m.pid = strings.TrimSpace(string(children))
		return m.pid != ""
	})
	m.eventually(root, "systemctl is-active dbus.service")
	return m
}

// newCgroup makes a child of this process's cgroup, for systemd to manage.
func newCgroup(t *testing.T) *os.File {
	mounts, _ := exec.Command("findmnt", "-nfo", "TARGET", "-t", "cgroup2").Output()
	own, _ := os.ReadFile("/proc/self/cgroup")
	_, path, found := strings.Cut("\n"+string(own), "\n0::")
	if !found || len(mounts) == 0 {
		rig.Unavailable(t, "there is no cgroup2 hierarchy")
	}
	path, _, _ = strings.Cut(path, "\n")
	dir, err := os.MkdirTemp(filepath.Join(strings.TrimSpace(string(mounts)), path), "karapace-test")
	if err != nil {
		rig.Unavailable(t, "cannot make a cgroup: "+err.Error())
	}
	t.Cleanup(func() {
		rig.Eventually(t, "the cgroup to empty", func() bool {
			var dirs []string
			_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
				if err == nil && entry.IsDir() {
					dirs = append(dirs, path)
				}
				return nil
			})
			for _, dir := range slices.Backward(dirs) {
				_ = syscall.Rmdir(dir)
			}
			return len(dirs) == 0
		})
	})
	rig.Check(t, os.Chmod(dir, 0o755))
	file, err := os.Open(dir)
	rig.Check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

// in returns the machine for a subtest.
func (m machine) in(t *testing.T) machine { return machine{t, m.pid} }

// command prepares a script to run in a user's home folder.
func (m machine) command(as user, script string) *exec.Cmd {
	home := "/home/" + string(as)
	if as == root {
		home = "/tmp"
	}
	return exec.Command("nsenter", "--target", m.pid, "--all", "--root", "--wd",
		"setpriv", "--reuid", uids[as], "--regid", uids[as], "--clear-groups",
		"env", "-i", "-C", home, "HOME="+home, "LANG=C.UTF-8", "XDG_RUNTIME_DIR=/run/user/"+uids[as],
		"PATH="+home+"/.local/bin:/usr/local/bin:/usr/sbin:/usr/bin", "bash", "-euo", "pipefail", "-c", script)
}

func (m machine) try(as user, script string) rig.Result {
	m.t.Helper()
	return rig.Run(m.t, m.command(as, script))
}

// run is try for a script that must succeed and print each of the texts.
func (m machine) run(as user, script string, texts ...string) string {
	m.t.Helper()
	return strings.TrimSpace(m.try(as, script).Expect(0, texts...).Stdout)
}

func (m machine) eventually(as user, script string) {
	m.t.Helper()
	m.run(as, "for _ in {1..600}; do ("+script+") &>/dev/null && exit; sleep 0.1; done; "+script)
}

// logIn starts a user's manager, with a daemon that idles out quickly.
func (m machine) logIn(as user) {
	m.t.Helper()
	m.run(root, "systemctl start user@"+uids[as])
	m.run(as, "systemctl --user start dbus; systemctl --user set-environment KARAPACE_IDLE_TIMEOUT=300ms")
}

// makeTree is a script that makes the folder "tree".
const makeTree = "mkdir -p tree/etc; head -c 300000 /dev/urandom >tree/etc/data; ln -sf data tree/etc/link; chmod 4755 tree/etc/data\n"

// mainJob takes an environment to a directory remote and back, and on to a second version.
func (m machine) mainJob(as user, remote string) {
	m.t.Helper()
	m.run(as, makeTree+`karapacectl import tree dev
		karapacectl remote add usb `+remote+`
		karapacectl push dev
		karapacectl rm dev; karapacectl gc
		karapacectl pull dev
		karapacectl export dev copy
		diff -r tree copy; test -u copy/etc/data
		karapacectl verify`, "all sound")
}
