package packing_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/durable"
)

func setting(name string, usual int) int {
	n, _ := strconv.Atoi(os.Getenv(name))
	return cmp.Or(n, usual)
}

// requireAll checks that the store is sound and holds every version that was not removed.
func (s *shelf) requireAll(after string) {
	s.t.Helper()
	s.Try("verify").Expect(0, "all sound")
	if left := s.Shell("find " + s.Store + "/store/{wal,staging} -mindepth 1"); left != "" {
		s.t.Fatalf("after %s these are left: %s", after, left)
	}
	if states := s.states(); strings.Contains(states[1:], "-") {
		s.t.Fatalf("after %s the versions are %s", after, states)
	}
}

// `make torture` raises the number of kills. Version 0 is there to be pruned, and 1 has changes and a snapshot.
func TestKillsWhilePackingLoseNoVersion(t *testing.T) {
	t.Parallel()
	kills, seed := setting("KARAPACE_TEST_KILLS", 12), setting("KARAPACE_TEST_SEED", 1)
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	s := newShelf(t).add(2, treeBytes)
	rig.WriteFiles(t, s.Store+"/env/"+s.ids[1]+"/upper", map[string]string{"work": "mine"})
	s.Shell("karapacectl commit dev --as dev; karapacectl save dev saved")
	s.add(3, treeBytes)

	usual, inside := map[string]time.Duration{}, 0
	for range kills {
		n := 1 + random.IntN(len(s.ids)-2)
		var args []string
		switch states := s.states(); {
		case states[0] == '-':
			s.Ctl("import", s.trees[0], "other")
			s.Ctl("import", s.trees[len(s.trees)-1], "other")
			args = timersGC
		case states[0] == 'p' && random.IntN(4) == 0:
			args = []string{"rm", s.ids[0]}
		case states[n] == 'p':
			args = []string{"snapshots", s.ids[n]} // It only rebuilds.
		default:
			args = timersGC
		}

		// The limit follows the operation's length, so that most kills land inside it.
		limit := cmp.Or(usual[args[0]], 150*time.Millisecond)
		command := rig.Start(t, s.Command("karapacectl", args...))
		time.Sleep(time.Duration(random.Float64() * float64(limit)))
		usual[args[0]] = limit * 9 / 10
		if !command.Exited() {
			usual[args[0]] = limit * 11 / 10
			inside++
		}
		command.Stop(syscall.SIGKILL) // Or it would start a daemon of its own.
		s.Daemon.Stop(syscall.SIGKILL)
		s.StartDaemon()
		s.requireAll(args[0])
	}
	t.Logf("seed %d: %d kills, %d inside an operation", seed, kills, inside)

	s.Ctl(timersGC...)
	for n := 1; n < len(s.ids); n++ {
		s.requireExports(n)
	}
	s.Try("diff", s.ids[1]).Expect(0, "A /work")
}

// smallDisk mounts a file system of 8 MiB in a namespace of its own, and returns a path that reaches it from here.
func smallDisk(t *testing.T) string {
	dir := rig.TempDir(t)
	const script = `mount -t tmpfs -o size=8m disk "$0" && echo mounted && exec sleep 3600`
	holder := rig.Start(t, exec.Command("unshare", "--map-root-user", "--mount", "sh", "-c", script, dir))
	rig.Eventually(t, "the mount", func() bool { return holder.Exited() || holder.Output() != "" })
	if !strings.HasPrefix(holder.Output(), "mounted") {
		rig.Unavailable(t, "user namespaces are not allowed: "+holder.Output())
	}
	return fmt.Sprintf("/proc/%d/root%s", holder.Cmd.Process.Pid, dir)
}

func TestAFullDiskLosesNoVersion(t *testing.T) {
	t.Parallel()
	s, disk := &shelf{Machine: rig.NewBareMachine(t), t: t}, smallDisk(t)
	s.Store = disk + "/store"
	s.StartBus()
	s.StartDaemon("--store", s.Store)
	s.add(4, 20_000)
	leave := func(pages int) {
		_ = os.Remove(disk + "/ballast")
		free, err := durable.FreeBytes(disk)
		rig.Check(t, err)
		rig.Check(t, os.WriteFile(disk+"/ballast", make([]byte, max(int(free)-pages*os.Getpagesize(), 0)), 0o600))
	}

	// Each operation gets more and more room, so that it fails at one write after another.
	leave(0)
	s.Try(timersGC...).Expect(0, "stays unpacked", "no space")
	for pages := 1; s.states() != "pppn"; pages++ {
		leave(pages)
		s.Ctl(timersGC...)
		s.requireAll("gc")
	}
	for pages := 0; s.states() == "pppn"; pages += 1 + pages/4 {
		leave(pages)
		if result := s.Try("snapshots", s.ids[1]); result.Status != 0 || pages == 0 {
			result.Expect(1, "make room")
		}
		s.requireAll("a rebuild")
	}

	leave(0)
	s.Ctl("rm", s.ids[0])
	leave(0)
	s.Try("gc").Expect(0, "removed 2 environments")
	s.requireExports(3)
}
