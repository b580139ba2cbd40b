package names_test

import (
	"archive/tar"
	"fmt"
	"os"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/figures"
)

// moreFiles, added to v0, make it a tree of ten times as many.
const moreFiles = 150_000

// BenchmarkSmallUpdate changes one file of 5 kB in v0. Ours is the update, with one file of the user's own to carry,
// and the first command after it. ostree's is a pull from nginx and a checkout.
func BenchmarkSmallUpdate(b *testing.B) {
	smallUpdates(b, "An update of one file, and the first command", 0)
}

// BenchmarkSmallUpdateOfManyFiles has ten times the files. The added ones are small, so it has not ten times the bytes.
func BenchmarkSmallUpdateOfManyFiles(b *testing.B) {
	smallUpdates(b, "The same with ten times the files", moreFiles)
}

func smallUpdates(b *testing.B, measure string, added int) {
	rig.Require(b, "ostree")
	lead, hub, m := rig.NewMachine(b), rig.NewHub(b), rig.NewMachine(b)
	writeSmallFiles(b, lead.Path("more.tar"), added)
	lead.Shell("cp " + corpusTar(b, "v0") + " tree.tar; tar -Af tree.tar more.tar")
	push := func() {
		lead.Ctl("import", "tree.tar", "dev")
		lead.Ctl("push", "dev", "--remote", hub.URL())
	}
	push()
	m.Ctl("pull", "dev", "--remote", hub.URL())
	m.Ctl("run", "dev", "--", "sh", "-c", "echo mine > /mine")

	// ostree's client is given the first version directly, which leaves the same objects as a pull and is quicker.
	const commit = "ostree commit --fsync=false -b dev --tar-autocreate-parents "
	lead.Shell("ostree init --repo=www --mode=archive; ostree config --repo=www set archive.zlib-level 1")
	web := rig.NewStaticServer(b, lead.Path("www"))
	lead.Shell("ostree init --repo=repo --mode=bare-user; ostree remote add --repo=repo --no-gpg-verify origin " +
		web.URL() + "\n" + commit + "--repo=www --tree=tar=tree.tar & " + commit + "--repo=repo --tree=tar=tree.tar" +
		"\nwait $!; ostree pull --repo=repo origin dev; ostree checkout --repo=repo -U origin:dev first")

	table := figures.Table{Peer: "ostree"}
	row := table.Row(measure, "ms", "1.0")
	update, command := table.Row("Of that, the update", "ms", ""), table.Row("Of that, the command", "ms", "")
	for round := 0; b.Loop(); round++ {
		text := fmt.Sprintf("%x", rig.Noise(uint64(round), 2500))
		rig.WriteFiles(b, lead.Path("change"), map[string]string{"motd": text})
		lead.Shell("tar -C change -rf tree.tar motd; " + commit + "--repo=www --tree=ref=dev --tree=dir=change")
		push()

		// A daemon packs earlier versions when it is idle, which neither side should pay for.
		lead.Daemon.Stop(syscall.SIGTERM)
		m.Daemon.Stop(syscall.SIGTERM)
		m.StartDaemon()
		syscall.Sync()
		row.Peer.Time(func() {
			lead.Shell("ostree pull --repo=repo origin dev; ostree checkout --repo=repo -U origin:dev " +
				fmt.Sprint("tree", round) + "; sync --file-system .")
		})
		rig.Equal(b, lead.Shell(fmt.Sprint("cat tree", round, "/motd")), text)

		row.Ours.Time(func() {
			update.Ours.Time(func() { m.Ctl("update", "dev") })
			command.Ours.Time(func() {
				rig.Equal(b, m.Shell("karapacectl run dev -- cat /mine /motd; sync --file-system ."), "mine\n"+text)
			})
		})
		m.Daemon.Stop(syscall.SIGTERM)
		m.StartDaemon()
		lead.StartDaemon()
	}
	b.ReportMetric(0, "ns/op")
	fmt.Print(table.String())
}

// corpusTar returns the path of one of the benchmark's trees.
func corpusTar(b *testing.B, tree string) string {
	corpus := os.Getenv("KARAPACE_TEST_CORPUS")
	if corpus == "" {
		b.Skip("make bench-names provides the trees")
	}
	return corpus + "/" + tree + ".tar"
}

// writeSmallFiles writes a tar of files that all differ, twenty to a folder.
func writeSmallFiles(b *testing.B, path string, count int) {
	file, err := os.Create(path)
	rig.Check(b, err)
	defer file.Close()

	archive := tar.NewWriter(file)
	for n := range count {
		name := fmt.Sprintf("opt/more/%d/%d/%d", n/2000, n/20, n)
		rig.Check(b, archive.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(name))}))
		_, err := archive.Write([]byte(name))
		rig.Check(b, err)
	}
	rig.Check(b, archive.Close())
}
