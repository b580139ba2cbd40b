package packing_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/durable"
)

// killer ends commands at random moments. `make torture` raises the number of kills.
type killer struct {
	t      *testing.T
	kills  int
	random *rand.Rand
	// usual is about how long each kind of operation takes.
	usual  map[string]time.Duration
	inside int
}

func newKiller(t *testing.T) *killer {
	seed := rig.Setting("KARAPACE_TEST_SEED", 1)
	k := &killer{
		t: t, kills: rig.Setting("KARAPACE_TEST_KILLS", 8),
		random: rand.New(rand.NewPCG(uint64(seed), 0)), usual: map[string]time.Duration{},
	}
	t.Cleanup(func() { t.Logf("seed %d: %d kills, %d inside an operation", seed, k.kills, k.inside) })
	return k
}

// interrupt starts a command and kills it. The wait follows the operation's length, so that most kills land inside it.
func (k *killer) interrupt(kind string, command *exec.Cmd) {
	limit := cmp.Or(k.usual[kind], 150*time.Millisecond)
	process := rig.Start(k.t, command)
	time.Sleep(time.Duration(k.random.Float64() * float64(limit)))

	k.usual[kind] = limit * 7 / 10
	if !process.Exited() {
		k.usual[kind] = limit * 11 / 10
		k.inside++
	}
	process.Stop(syscall.SIGKILL)
}

// smallDisk is a file system in a namespace of its own.
type smallDisk struct {
	t *testing.T
	// path reaches it from here.
	path string
	// enter is a command prefix that runs a program in the namespace, where the disk is at inside.
	enter  []string
	inside string
}

func newSmallDisk(t *testing.T, size string) smallDisk {
	dir := rig.TempDir(t)
	const script = `mount -t tmpfs -o size="$1" disk "$0" && echo mounted && exec sleep 3600`
	holder := rig.Start(t, exec.Command("unshare", "--map-root-user", "--mount", "sh", "-c", script, dir, size))
	rig.Eventually(t, "the mount", func() bool { return holder.Exited() || holder.Output() != "" })
	if !strings.HasPrefix(holder.Output(), "mounted") {
		rig.Unavailable(t, "user namespaces are not allowed: "+holder.Output())
	}

	pid := holder.Cmd.Process.Pid
	return smallDisk{
		t: t, path: fmt.Sprintf("/proc/%d/root%s", pid, dir), inside: dir,
		enter: []string{"nsenter", "--target", fmt.Sprint(pid), "--user", "--mount", "--preserve-credentials"},
	}
}

// leave fills the disk but for some pages.
func (d smallDisk) leave(pages int) {
	ballast := d.path + "/ballast"
	_ = os.Remove(ballast)
	free, err := durable.FreeBytes(d.path)
	rig.Check(d.t, err)
	rig.Check(d.t, os.WriteFile(ballast, make([]byte, max(int(free)-pages*os.Getpagesize(), 0)), 0o600))
}
