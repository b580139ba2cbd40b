package containers_test

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// replayingEngine gives at once what podman has built before, so that the kills land in the daemon's part.
const replayingEngine = `#!/bin/sh
case $1 in image) date +%s%N ;; save) exec cat ~/$(cat ~/version).tar ;; esac
`

// `make torture` raises the number of kills.
func TestKillsDuringABuildOnAnImageOrAnExportLoseNothing(t *testing.T) {
	t.Parallel()
	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", 6), rig.Setting("KARAPACE_TEST_SEED", 1)
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	d := newDesk(t)
	d.write("Dockerfile", "FROM localhost/base\nCOPY README /\n", "../engine", replayingEngine)
	d.sh(`for v in 0 1; do echo $v >README; podman save -o ~/$v.tar $(podman build -q .); done
		chmod +x ~/engine`).Expect(0)
	d.Env = append(d.Env, "KARAPACE_ENGINE="+d.Path("engine"))
	operations := [][]string{{"build", "shop"}, {"export", "shop", "oci:layout"}}

	d.write("../version", "0")
	var lengths []time.Duration
	for _, args := range operations {
		began := time.Now()
		d.Ctl(args...)
		lengths = append(lengths, time.Since(began))
	}
	d.Ctl("run", "shop", "--", "touch", "/mine")

	for i := range kills {
		d.write("../version", fmt.Sprint((i/2+1)%2))
		client := rig.Start(t, d.Command("karapacectl", operations[i%2]...))
		time.Sleep(time.Duration(random.Float64() * 1.5 * float64(lengths[i%2])))
		client.Stop(syscall.SIGKILL) // Or it would start a daemon of its own.
		d.Daemon.Stop(syscall.SIGKILL)
		d.StartDaemon()

		d.Try("verify").Expect(0, "all sound")
		d.Ctl("run", "shop", "--", "cat", "/mine", "/README")
		d.Shell("rm -rf copy; skopeo copy -q oci:layout:latest dir:copy")
	}

	d.write("../version", "1")
	d.prints("karapacectl build >&2; karapacectl run shop -- cat /mine /README", "1\n")
}
