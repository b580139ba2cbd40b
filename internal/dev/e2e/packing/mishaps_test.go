package packing_test

import (
	"cmp"
	"math/rand/v2"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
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
