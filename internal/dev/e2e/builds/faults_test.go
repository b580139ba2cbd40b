package builds_test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// release writes a manifest whose two steps both leave the version. The two bases make it change the lock too.
func (p *project) release(version int) {
	p.write("version", fmt.Sprintln(version))
	p.manifest([]string{"base.tar", "same.tar"}[version%2], "[[step]]\ncopy = 'version'\nto = '/copied'", run("cat /copied > /made"))
}

func (p *project) startWithWork() {
	p.Shell("ln app/base.tar app/same.tar")
	p.release(0)
	p.build()
	p.sh("echo mine > /root/note; rm /etc/old")
}

// requireWhole checks that nothing is damaged or left over, and returns the one version that the environment has.
func (p *project) requireWhole() int {
	p.t.Helper()
	rig.Eventually(p.t, "an empty staging folder", func() bool {
		staged, err := os.ReadDir(p.Store + "/store/staging")
		return err == nil && len(staged) == 0
	})
	p.Try("verify").Expect(0, "all sound")
	if lock := p.read("karapace.lock"); !strings.HasSuffix(lock, "requested_packages = []\n") {
		p.t.Fatalf("the lock is cut short:\n%s", lock)
	}

	var copied, made int
	_, err := fmt.Sscanf(p.sh("test ! -e /etc/old; cat /copied /made /root/note"), "%d\n%d\nmine\n", &copied, &made)
	rig.Check(p.t, err)
	rig.Equal(p.t, made, copied)
	return made
}

// `make torture` raises the number of kills.
func TestKillsDuringABuildLoseNothing(t *testing.T) {
	t.Parallel()
	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", 10), rig.Setting("KARAPACE_TEST_SEED", 1)
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	p := newProject(t)
	began := time.Now()
	p.startWithWork()

	limit, inside, current := time.Since(began), 0, 0
	for version := 1; version <= kills; version++ {
		p.release(version)
		build := rig.Start(t, p.Command("karapacectl", "build", "app"))

		// The limit follows the length of a build, so that most kills land inside one, and some at its very end.
		time.Sleep(time.Duration(random.Float64() * float64(limit)))
		finished := build.Exited()
		if finished {
			rig.Equal(t, build.Wait(), 0)
			limit = limit * 8 / 10
		} else {
			limit = limit * 105 / 100
			inside++
		}
		build.Stop(syscall.SIGKILL) // Or it would start a daemon of its own.
		p.Daemon.Stop(syscall.SIGKILL)
		p.StartDaemon()

		now := p.requireWhole()
		if now != version && (finished || now != current) {
			t.Fatalf("a build of version %d on %d left %d", version, current, now)
		}
		current = now
		if version%10 == 0 {
			p.Ctl("gc", "--build-cache")
		}
	}
	t.Logf("seed %d: %d kills, %d inside a build", seed, kills, inside)

	p.release(kills + 1)
	p.build()
	rig.Equal(t, p.requireWhole(), kills+1)
	rig.Equal(t, p.Shell("ls -A app"), "base.tar\nkarapace.lock\nkarapace.toml\nsame.tar\nversion\n")
}

func TestABuildEndsWithCtrlCOrItsDaemonButNotWithItsClient(t *testing.T) {
	t.Parallel()
	rig.Require(t, "pgrep")
	p := newProject(t)
	p.startWithWork()
	start := func(script string) *rig.Process {
		p.manifest("base.tar", "[[step]]\ncopy = 'version'\nto = '/copied'", run("echo ready; "+script))
		build := rig.Start(t, p.Command("karapacectl", "build", "app"))
		rig.Eventually(t, "the step", func() bool { return strings.Contains(build.Output(), "\nready") })
		return build
	}

	rig.Equal(t, start("sleep 1000").Stop(syscall.SIGINT), 130)
	rig.Equal(t, p.requireWhole(), 0)

	// The home's path only makes this step's process one that can be looked for.
	build := start("while true; do sleep 1; done; : " + p.Home)
	p.Daemon.Stop(syscall.SIGKILL)
	rig.Equal(t, build.Wait(), 1)
	rig.Eventually(t, "the end of the step", func() bool { return exec.Command("pgrep", "-f", "done; : "+p.Home).Run() != nil })
	p.StartDaemon()
	rig.Equal(t, p.requireWhole(), 0)

	// This step prints more than a pipe holds, and only once its client is gone.
	address := rig.FreeAddress(t)
	p.write("version", "1\n")
	before := p.id()
	start("until wget -qO- http://" + address + "; do sleep 0.1; done; od /bin/busybox | head -20000; cat /copied > /made").Stop(syscall.SIGKILL)
	serveOn(t, address)
	rig.Eventually(t, "the build", func() bool { return p.id() != before })
	rig.Equal(t, p.requireWhole(), 1)
}

func serveOn(t *testing.T, address string) {
	listener, err := net.Listen("tcp", address)
	rig.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() { _ = http.Serve(listener, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})) }()
}

func TestAFullDiskLeavesTheEnvironmentAsItWas(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	m.StartBus()
	p := projectOn(t, m)
	rig.BusyboxTree(t, m)
	p.Shell("tar -C tree -cf app/base.tar .; mkdir disk programs")

	// Both programs mount overlays on the store, so both must see the disk as their own.
	disk := rig.SmallDisk(t, m.Path("disk"), "24m")
	for _, program := range []string{"karapaced", "karapacectl"} {
		script := fmt.Sprintf("#!/bin/sh\nexec %s env -C \"$PWD\" %s \"$@\"\n", strings.Join(disk.Enter, " "), program)
		p.Shell("cat > programs/" + program + " <<'END'\n" + script + "END\nchmod +x programs/*")
	}
	m.Programs, m.Store = m.Path("programs"), disk.Path+"/store"
	m.StartDaemon("--store", m.Path("disk/store"))
	p.startWithWork()

	// Each try has more room, so that the build fails at one write after another.
	p.release(1)
	failures := 0
	for pages := 0; ; pages += 1 + pages/2 {
		disk.Leave(pages)
		result := p.try("build")
		rig.Check(t, os.Remove(disk.Path+"/ballast"))

		if result.Status == 0 {
			break
		}
		failures++
		if result.Expect(1); !strings.Contains(strings.ToLower(result.Stderr), "no space") {
			t.Fatalf("with %d pages free, the cause is not named: %s", pages, result.Stderr)
		}
		rig.Equal(t, p.requireWhole(), 0)
	}

	rig.Equal(t, p.requireWhole(), 1)
	rig.Equal(t, failures > 2, true)
}
