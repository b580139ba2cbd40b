package sessions_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// Both the environment and the changes have files of another user, so a kill can land in any conversion of owners.
const (
	makeMany = `mkdir -m 700 $0; cd $0; for i in $(seq 40); do echo $i > $i; done; chown -R db:db .; chmod 6750 *`
	// countMany prints each state that those files are in, with the number of them.
	countMany = `stat -c '%U:%G %a' /lower /upper /lower/* /upper/* | sort | uniq -c | xargs`
	many      = "80 db:db 6750 2 db:db 700"
)

// TestKillsOfASessionLoseNothing kills the keeper, the client, the daemon or all of them
// while a session starts, works and ends. `make torture` raises the number of kills.
func TestKillsOfASessionLoseNothing(t *testing.T) {
	t.Parallel()
	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", 24), rig.Setting("KARAPACE_TEST_SEED", 1)
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	d := newDesk(t)
	d.Ctl("run", "dev", "--", "sh", "-ec", makeMany, "/lower")
	d.Commit("--as", "dev")
	d.Ctl("run", "dev", "--", "sh", "-ec", makeMany, "/upper")
	d.run("mkdir -m 700 /work; chown db /work")
	client := d.Client()

	// The client must not start a daemon of its own, which the test would never kill.
	d.Shell(`mkdir alone; cp "$(command -v karapacectl)" alone; ln -s /bin/false alone/karapaced`)
	alone := d.For(t)
	alone.Programs = d.Path("alone")

	began := time.Now()
	d.run("true")
	usual, inside := time.Since(began), 0

	for round := range kills {
		door := [][]string{{"run", "dev", "--user", "db", "--"}, {"enter", "dev", "--", "sudo", "-u", "db"}}[random.IntN(2)]
		script := fmt.Sprintf("rm -f /work/*; echo %d > /work/%[1]d; echo written", round)
		command := rig.Start(t, alone.Command("karapacectl", append(door, "sh", "-ec", script)...))

		time.Sleep(time.Duration(random.Float64() * float64(usual)))
		victims := []string{"keeper", "keeper", "client", "daemon", "keeper client daemon"}[random.IntN(5)]
		// The pause follows the command's length, so that most kills land inside it.
		if command.Exited() {
			usual = usual * 88 / 100
		} else {
			usual, inside = usual*103/100, inside+1
		}

		if keeper := d.keeper(); keeper != 0 && strings.Contains(victims, "keeper") {
			_ = syscall.Kill(keeper, syscall.SIGKILL) // It may have just ended.
		}
		if strings.Contains(victims, "client") {
			command.Stop(syscall.SIGKILL)
		}
		if strings.Contains(victims, "daemon") {
			d.Daemon.Stop(syscall.SIGKILL)
			command.Wait()
			_ = client.Close()
			d.StartDaemon()
			client = d.Client()
		}
		command.Wait()

		rig.Eventually(t, "the state Built", func() bool {
			details, err := client.Inspect(t.Context(), "dev")
			rig.Check(t, err)
			return details.State == dbusapi.Built
		})
		d.requireOwnStore()

		check, want := countMany, many+"\n"
		if strings.Contains(command.Output(), "written") {
			check += fmt.Sprintf("; cat /work/%d; stat -c %%U /work/%[1]d", round)
			want += fmt.Sprintf("%d\ndb\n", round)
		}
		if got := d.run(check); got != want {
			t.Fatalf("round %d, killing the %s: got %q, want %q", round, victims, got, want)
		}
	}

	for change := range strings.Lines(d.Ctl("diff", "dev")) {
		if !strings.HasPrefix(change, "A /upper") && !strings.HasPrefix(change, "A /work") {
			t.Errorf("the kills left the change %q", change)
		}
	}
	d.Ctl("verify")
	t.Logf("seed %d: %d kills, %d inside a command", seed, kills, inside)
}
