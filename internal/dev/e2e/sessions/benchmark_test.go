package sessions_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/figures"
)

// benchmarkDebian has all that distrobox would otherwise install at its first start.
var benchmarkDebian = rig.Debian{
	Installed: []string{"bc", "curl", "less", "lsof", "mount", "pinentry-curses", "procps", "sudo", "time", "wget"},
}

func isBenchmarking() bool { return flag.Lookup("test.bench").Value.String() != "" }

// startsPerRound is how often each round times a start.
const startsPerRound = 5

// BenchmarkEnter times a command that does nothing, from its start to its exit, beside distrobox
// on rootless podman. Cold means that nothing runs in the environment, which has been entered before.
func BenchmarkEnter(b *testing.B) {
	d := newEmptyDesk(b)
	d.Ctl("import", benchmarkDebian.Tar(b), "dev")
	d.createDistrobox(b)
	enter, run := d.step("karapacectl enter dev -- true"), d.step("karapacectl run dev -- true")
	distrobox, stopDistrobox := d.step("distrobox enter --no-tty dev -- true"), d.step("podman stop --time=0 dev")
	enter()
	distrobox()
	defer stopDistrobox()

	table := figures.Table{Peer: "distrobox"}
	cold, joining := table.Row("`enter`, cold", "ms", "0.2"), table.Row("`enter`, joining", "ms", "0.2")
	runCold, runJoining := table.Row("`run`, cold", "ms", "100 ms"), table.Row("`run`, joining", "ms", "100 ms")
	for b.Loop() {
		for range startsPerRound {
			stopDistrobox()
			cold.Peer.Time(distrobox)
			joining.Peer.Time(distrobox)

			d.Ctl("stop", "dev")
			cold.Ours.Time(enter)
			runCold.Ours.Time(run)
			// A container stays up by itself, and a session for as long as something is in it.
			d.enter(service("sleep 100000"))
			joining.Ours.Time(enter)
			runJoining.Ours.Time(run)
		}
	}

	d.measureIdle(b, &table)
	fmt.Print(table.String())
}

// BenchmarkOwners has one command make 20,000 files and give them to another user, as a package manager does. Ours
// is a whole `run` that shares the current folder, so it has each call checked, and then the owners written down.
func BenchmarkOwners(b *testing.B) {
	d := newEmptyDesk(b)
	d.Ctl("import", benchmarkDebian.Tar(b), "dev")
	d.run("true")
	rig.WriteFiles(b, d.Home, map[string]string{
		"project/make": "set -e; mkdir $1; cd $1; seq 20000 | xargs touch; chown -R 70:70 .",
	})
	const run, plain = "karapacectl run dev -- ", "unshare --map-auto --map-root-user "
	inProject := func(line string) func() {
		words := strings.Fields(line)
		return func() { d.in(d.Path("project"), d.Command(words[0], words[1:]...)).Expect(0) }
	}

	table := figures.Table{Peer: "A plain user namespace"}
	row := table.Row("Make 20,000 files, and give them to another user", "ms", "2.0")
	for b.Loop() {
		syscall.Sync()
		row.Peer.Time(inProject(plain + "sh make many"))
		inProject(plain + "rm -r many")()

		syscall.Sync()
		row.Ours.Time(inProject(run + "sh make /srv/many"))
		rig.Equal(b, d.run("find /srv/many -user 70 | wc -l; rm -r /srv/many"), "20001\n")
	}
	fmt.Print(table.String())
}

// step returns a function that runs a command line of plain words, with no shell, which must succeed.
func (d desk) step(line string) func() { return func() { d.must(strings.Fields(line)) } }

func (d desk) must(command []string) string {
	d.T.Helper()
	return rig.Run(d.T, d.Command(command[0], command[1:]...)).Expect(0).Stdout
}

func (d desk) createDistrobox(b *testing.B) {
	for _, program := range []string{"distrobox", "podman", "runc"} {
		rig.Require(b, program)
	}
	d.usePodman()
	d.must([]string{"podman", "import", "--quiet", benchmarkDebian.Tar(b), "localhost/debian"})
	d.must([]string{"distrobox", "create", "--yes", "--no-entry", "--image", "localhost/debian", "--name", "dev"})
}

// idleTime is how long measureIdle watches, after the same time for the processes to settle.
const idleTime = 5 * time.Second

// measureIdle looks at the processes that each side keeps for as long as an environment is up.
func (d desk) measureIdle(b *testing.B, table *figures.Table) {
	// The porter is found by its name, which no other has while the benchmark runs alone.
	ours := append(strings.Fields(d.Shell("pgrep -U $UID -f 'karapace-porter$'")), strconv.Itoa(d.keeper()))
	// The sleep that the container's script starts again and again is not counted.
	theirs := strings.Fields(d.Shell(`podman inspect --format '{{.State.Pid}} {{.State.ConmonPid}}' dev
		cat $XDG_RUNTIME_DIR/libpod/tmp/pause.pid`))

	time.Sleep(idleTime)
	oursBegan, theirsBegan := processorTime(b, ours), processorTime(b, theirs)
	time.Sleep(idleTime)
	busy := table.Row("An idle session's processor time", "ms/s", "None")
	busy.Ours.Add((processorTime(b, ours) - oursBegan).Seconds() * 1000 / idleTime.Seconds())
	busy.Peer.Add((processorTime(b, theirs) - theirsBegan).Seconds() * 1000 / idleTime.Seconds())

	resident, private := table.Row("Its resident memory", "MB", "15 MB"), table.Row("Of that, not from files", "MB", "")
	resident.Ours.Add(megabytes(b, ours, "VmRSS"))
	resident.Peer.Add(megabytes(b, theirs, "VmRSS"))
	private.Ours.Add(megabytes(b, ours, "RssAnon"))
	private.Peer.Add(megabytes(b, theirs, "RssAnon"))
}

func processorTime(b *testing.B, pids []string) (total time.Duration) {
	for _, pid := range pids {
		threads, _ := filepath.Glob("/proc/" + pid + "/task/*/schedstat") // The pattern is sound.
		if len(threads) == 0 {
			b.Fatalf("process %s has ended, or this kernel keeps no schedstat", pid)
		}

		for _, thread := range threads {
			var nanoseconds int64
			text, _ := os.ReadFile(thread)
			_, _ = fmt.Sscan(string(text), &nanoseconds) // A thread may have just ended.
			total += time.Duration(nanoseconds)
		}
	}

	return total
}

// megabytes adds up one line of the processes' status.
func megabytes(b *testing.B, pids []string, name string) (total float64) {
	for _, pid := range pids {
		status, err := os.ReadFile("/proc/" + pid + "/status")
		rig.Check(b, err)

		var kibibytes float64
		_, value, _ := strings.Cut(string(status), "\n"+name+":")
		_, err = fmt.Sscan(value, &kibibytes)
		rig.Check(b, err)
		total += kibibytes * 1024 / 1e6
	}

	return total
}
