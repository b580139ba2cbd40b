package names_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/durable"
)

// cost is the median of what a script takes, with its writes on the disk.
type cost struct{ seconds, megabytes []float64 }

func (c *cost) add(m *rig.Machine, b *testing.B, script string) {
	free := func() float64 {
		syscall.Sync()
		bytes, err := durable.FreeBytes(m.Home)
		rig.Check(b, err)
		return float64(bytes) / 1e6
	}
	before, began := free(), time.Now()
	m.Shell(script + "; sync --file-system .")
	c.seconds = append(c.seconds, time.Since(began).Seconds())
	c.megabytes = append(c.megabytes, before-free())
}

func (c *cost) report(b *testing.B, name string) {
	median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(c.seconds), name+"-s")
	b.ReportMetric(median(c.megabytes), name+"-MB")
}

// writeData writes 1 GB in 50,000 files: half of it in ten of them.
func writeData(b *testing.B, dir string) {
	for folder := range 50 {
		files := map[string]string{}
		for n := range 1000 {
			size := 10_000
			if n == 0 && folder < 10 {
				size = 50_000_000
			}
			files[fmt.Sprint(folder, "/", n)] = string(rig.Noise(uint64(folder*1000+n), size))
		}
		rig.WriteFiles(b, dir, files)
	}
}

// BenchmarkUpdateWithData takes the security update with no work, with data among the changes, and with it in a volume.
func BenchmarkUpdateWithData(b *testing.B) {
	corpus := os.Getenv("KARAPACE_TEST_CORPUS")
	if corpus == "" {
		b.Skip("make bench-names provides the trees")
	}
	lead, hub := rig.NewMachine(b), rig.NewHub(b)
	for _, tree := range []string{"v0", "v1"} {
		lead.Ctl("import", corpus+"/"+tree+".tar", "dev")
		lead.Ctl("push", "dev", "--tag", "dev@"+tree, "--remote", hub.URL())
	}
	writeData(b, lead.Path("data"))

	costs := map[string]*cost{"cp": {}, "none": {}, "changes": {}, "volume": {}}
	for b.Loop() {
		for _, work := range []string{"none", "changes", "volume"} {
			m := rig.NewMachine(b)
			m.Ctl("pull", "dev@v0", "--remote", hub.URL())
			upper := m.Store + "/env/" + string(rig.JSON[dbusapi.Details](m, "inspect", "dev").EnvID) + "/upper"
			if work != "none" {
				rig.Check(b, os.MkdirAll(upper, 0o755))
				costs["cp"].add(m, b, "cp -a --reflink=never "+lead.Path("data")+" "+upper+"/data")
			}
			if work == "volume" {
				m.Ctl("volume", "add", "dev", "/data")
			}

			costs[work].add(m, b, "karapacectl update dev --from dev@v1")
			m.Daemon.Stop(syscall.SIGTERM)
			rig.RemoveAll(m.Store)
		}
	}
	for name, cost := range costs {
		cost.report(b, name)
	}
}

// BenchmarkGC has the timer collect a store of many versions, ten to a name: first to pack them, and then as it is.
func BenchmarkGC(b *testing.B) {
	for _, versions := range []int{250, 500, 1000} {
		b.Run(fmt.Sprint(versions), func(b *testing.B) {
			m := rig.NewMachine(b)
			for n := range versions {
				name := fmt.Sprint("name", n/10)
				rig.WriteFiles(b, m.Path("tree"), map[string]string{"file": strings.Repeat(name, 1000) + fmt.Sprint(n)})
				m.Ctl("import", "tree", name)
			}

			const collect = "karapacectl gc --keep-history --older-than 7d"
			var packing, again cost
			packing.add(m, b, collect)
			for b.Loop() {
				again.add(m, b, collect)
			}
			rig.Equal(b, len(rig.JSON[[]dbusapi.Environment](m, "list")), versions)
			packing.report(b, "packing")
			again.report(b, "again")
		})
	}
}
