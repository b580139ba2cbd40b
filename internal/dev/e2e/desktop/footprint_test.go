package desktop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// BenchmarkActivation times a List that has to start the daemon.
func BenchmarkActivation(b *testing.B) {
	m := activating(b, "20ms")
	publish(b, m)
	m.Ctl("pull", "dev")
	conn := connect(b, m)
	for b.Loop() {
		b.StopTimer()
		rig.Eventually(b, "the idle exit", func() bool { return owner(conn, dbusapi.BusName) == "" })
		time.Sleep(20 * time.Millisecond)
		b.StartTimer()
		rig.Check(b, conn.Object(dbusapi.BusName, dbusapi.Path).Call(dbusapi.Interface+".List", 0).Err)
	}
}

// BenchmarkIdle measures a daemon for ten seconds, after it has imported, pushed and pulled.
func BenchmarkIdle(b *testing.B) {
	m := rig.NewMachine(b)
	publish(b, m)
	m.Ctl("pull", "dev")
	time.Sleep(4 * time.Second)
	proc := fmt.Sprint("/proc/", m.Daemon.Cmd.Process.Pid)
	number := func(path, after string) (n float64) {
		text, err := os.ReadFile(path)
		rig.Check(b, err)
		_, rest, _ := strings.Cut(string(text), after)
		_, err = fmt.Sscan(rest, &n)
		rig.Check(b, err)
		return n
	}
	cpu := func() (nanoseconds float64) {
		threads, _ := filepath.Glob(proc + "/task/*/schedstat")
		for _, thread := range threads {
			nanoseconds += number(thread, "")
		}
		return nanoseconds
	}
	before := cpu()
	for b.Loop() {
		time.Sleep(10 * time.Second)
	}
	b.ReportMetric((cpu()-before)/1e6/float64(b.N), "cpu-ms/10s")
	b.ReportMetric(number(proc+"/status", "VmRSS:")*1024/1e6, "resident-MB")
	b.ReportMetric(number(proc+"/status", "RssAnon:")*1024/1e6, "private-MB")
}
