package sessions_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// benchmarkDebian has all that distrobox would otherwise install at its first start.
var benchmarkDebian = rig.Debian{
	Installed: []string{"bc", "curl", "less", "lsof", "mount", "pinentry-curses", "procps", "sudo", "time", "wget"},
}

func isBenchmarking() bool { return flag.Lookup("test.bench").Value.String() != "" }

// contender is one way of entering the same tree. Each field is a command line.
type contender struct {
	name        string
	enter, stop []string
}

// BenchmarkEnter times a command that does nothing, from its start to its exit, beside distrobox
// on rootless podman. Cold means that nothing runs in the environment, which has been entered before.
func BenchmarkEnter(b *testing.B) {
	d := newEmptyDesk(b)
	d.Ctl("import", benchmarkDebian.Tar(b), "dev")

	for _, c := range []contender{
		{"karapace", []string{"karapacectl", "enter", "dev", "--"}, []string{"karapacectl", "stop", "dev"}},
		{"distrobox", []string{"distrobox", "enter", "--no-tty", "dev", "--"}, []string{"podman", "stop", "--time=0", "dev"}},
	} {
		if c.name == "distrobox" {
			d.createDistrobox(b)
		}
		nothing := append(slices.Clone(c.enter), "true")
		d.must(nothing)

		b.Run("cold/"+c.name, func(b *testing.B) { d.time(b, nothing, func() { d.must(c.stop) }) })

		// A container stays up by itself, and a session for as long as something is in it.
		if c.name == "karapace" {
			d.enter(service("sleep 100000"))
		}
		b.Run("joining/"+c.name, func(b *testing.B) { d.time(b, nothing, func() {}) })
		b.Run("idle/"+c.name, func(b *testing.B) { measureIdle(b, d.standingProcesses(c.name)) })
		d.must(c.stop)
	}
}

// BenchmarkRun is the same for run.
func BenchmarkRun(b *testing.B) {
	d := newEmptyDesk(b)
	d.Ctl("import", benchmarkDebian.Tar(b), "dev")
	run := []string{"karapacectl", "run", "dev", "--", "true"}
	d.must(run)

	b.Run("cold", func(b *testing.B) { d.time(b, run, func() {}) })
	d.enter(service("sleep 100000"))
	b.Run("joining", func(b *testing.B) { d.time(b, run, func() {}) })
}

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

// time reports the median and the 95th percentile of a command. prepare comes before each run, and does not count.
func (d desk) time(b *testing.B, command []string, prepare func()) {
	var times []time.Duration
	for b.Loop() {
		prepare()
		began := time.Now()
		rig.Run(b, d.Command(command[0], command[1:]...)).Expect(0)
		times = append(times, time.Since(began))
	}

	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(times[len(times)*95/100].Seconds()*1000, "p95-ms")
}

// standingProcesses are those that a contender keeps for as long as an environment is up.
func (d desk) standingProcesses(name string) []string {
	if name == "karapace" {
		// The porter is found by its name, which no other has while the benchmark runs alone.
		return append(strings.Fields(d.Shell("pgrep -U $UID -f 'karapace-porter$'")), strconv.Itoa(d.keeper()))
	}

	// The sleep that the container's script starts again and again is not counted.
	return strings.Fields(d.Shell(`podman inspect --format '{{.State.Pid}} {{.State.ConmonPid}}' dev
		cat $XDG_RUNTIME_DIR/libpod/tmp/pause.pid`))
}

// idleTime is how long measureIdle watches, after the same time for the processes to settle.
const idleTime = 5 * time.Second

func measureIdle(b *testing.B, pids []string) {
	time.Sleep(idleTime)
	began := processorTime(b, pids)
	time.Sleep(idleTime)
	busy := processorTime(b, pids) - began

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(busy.Seconds()*1000/idleTime.Seconds(), "cpu-ms/s")
	b.ReportMetric(megabytes(b, pids, "VmRSS"), "resident-MB")
	b.ReportMetric(megabytes(b, pids, "RssAnon"), "private-MB")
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
