package work_test

import (
	"os"
	"slices"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// BenchmarkRun times `karapacectl run dev -- echo` with the daemon up, to the
// command's output and to the client's exit. KARAPACE_TEST_TREE names another
// root file system than busybox's.
func BenchmarkRun(b *testing.B) {
	d := rig.NewDesk(b)
	if tree := os.Getenv("KARAPACE_TEST_TREE"); tree != "" {
		d.Ctl("import", tree, "dev")
	}
	d.Sh("dev", "true")
	measure := func(b *testing.B) {
		var started, ended []time.Duration
		for b.Loop() {
			command := d.Command("karapacectl", "run", "dev", "--", "sh", "-c", "echo")
			output, err := command.StdoutPipe()
			rig.Check(b, err)
			begin := time.Now()
			rig.Check(b, command.Start())
			_, err = output.Read(make([]byte, 1))
			rig.Check(b, err)
			started = append(started, time.Since(begin))
			rig.Check(b, command.Wait())
			ended = append(ended, time.Since(begin))
		}
		b.ReportMetric(0, "ns/op")
		for name, times := range map[string][]time.Duration{"start": started, "exit": ended} {
			slices.Sort(times)
			b.ReportMetric(times[len(times)/2].Seconds()*1000, name+"-p50-ms")
			b.ReportMetric(times[len(times)*95/100].Seconds()*1000, name+"-p95-ms")
		}
	}
	b.Run("first", measure)
	d.Background("echo ready; exec sleep 1000")
	b.Run("joining", measure)
}
