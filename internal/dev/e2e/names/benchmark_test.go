package names_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/figures"
	"karapace.org/karapace/store/durable"
)

// synced adds the time of a script, with its writes on the disk, and returns the megabytes that it took there.
func synced(b *testing.B, times *figures.Samples, m *rig.Machine, script string) float64 {
	free := func() float64 {
		syscall.Sync()
		bytes, err := durable.FreeBytes(m.Home)
		rig.Check(b, err)
		return float64(bytes) / 1e6
	}
	before := free()
	times.Time(func() { m.Shell(script + "; sync --file-system .") })
	return before - free()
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
	lead, hub := rig.NewMachine(b), rig.NewHub(b)
	for _, tree := range []string{"v0", "v1"} {
		lead.Ctl("import", corpusTar(b, tree), "dev")
		lead.Ctl("push", "dev", "--tag", "dev@"+tree, "--remote", hub.URL())
	}
	lead.Daemon.Stop(syscall.SIGTERM) // Or it would pack v0 meanwhile.
	writeData(b, lead.Path("data"))

	table := figures.Table{Peer: "Compared with"}
	changes := table.Row("An update with 1 GB in 50,000 files, against `cp -a` of them", "ms", "1.5")
	room := table.Row("The disk that it takes", "MB", "")
	volume := table.Row("With those in a volume, against the update with no work", "ms", "1.1")

	update := func(times *figures.Samples, prepare func(m *rig.Machine, upper string)) (megabytes float64) {
		m := rig.NewMachine(b)
		defer rig.RemoveAll(m.Store)
		defer m.Daemon.Stop(syscall.SIGTERM)

		m.Ctl("pull", "dev@v0", "--remote", hub.URL())
		prepare(m, m.Store+"/env/"+string(rig.JSON[dbusapi.Details](m, "inspect", "dev").EnvID)+"/upper")
		return synced(b, times, m, "karapacectl update dev --from dev@v1")
	}
	for b.Loop() {
		room.Ours.Add(update(&changes.Ours, func(m *rig.Machine, upper string) {
			rig.Check(b, os.MkdirAll(upper, 0o755))
			room.Peer.Add(synced(b, &changes.Peer, m, "cp -a --reflink=never "+lead.Path("data")+" "+upper))
		}))
		update(&volume.Peer, func(*rig.Machine, string) {})
		update(&volume.Ours, func(m *rig.Machine, upper string) {
			m.Shell("mkdir -p " + upper + "; cp -a " + lead.Path("data") + " " + upper)
			m.Ctl("volume", "add", "dev", "/data")
		})
	}
	b.ReportMetric(0, "ns/op")
	fmt.Print(table.String())
}

// BenchmarkGC has the timer collect a store of many versions, ten to a name: first to pack them, and then as it is.
func BenchmarkGC(b *testing.B) {
	const versions, collect = 1000, "karapacectl gc --keep-history --older-than 7d"
	m := rig.NewMachine(b)
	for n := range versions {
		name := fmt.Sprint("name", n/10)
		rig.WriteFiles(b, m.Path("tree"), map[string]string{"file": strings.Repeat(name, 1000) + fmt.Sprint(n)})
		m.Ctl("import", "tree", name)
	}

	table := figures.Table{Peer: "No peer"}
	synced(b, &table.Row("The timer's GC packs 1,000 versions", "ms", "").Ours, m, collect)
	again := table.Row("The next one", "ms", "")
	for b.Loop() {
		synced(b, &again.Ours, m, collect)
	}
	rig.Equal(b, len(rig.JSON[[]dbusapi.Environment](m, "list")), versions)
	b.ReportMetric(0, "ns/op")
	fmt.Print(table.String())
}
