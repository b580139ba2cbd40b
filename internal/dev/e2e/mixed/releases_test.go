// Package mixed_test runs today's programs against those of each release, built
// from git history, as in a team that does not upgrade all on one day.
package mixed_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}, Released: true}))
}

// remote is where to push, and where to pull from.
type remote struct {
	push, pull string
	// deltas says that the release gets an update from it as a delta.
	deltas bool
}

var remotes = map[string]func(*testing.T, rig.Release) remote{
	"today's hub": func(t *testing.T, _ rig.Release) remote {
		url := rig.NewHub(t).URL()
		return remote{url, url, true}
	},
	"the released hub": func(t *testing.T, release rig.Release) remote {
		url := release.StartHub(t, rig.TempDir(t), rig.FreeAddress(t)).URL()
		return remote{url, url, true}
	},
	"a directory": func(t *testing.T, release rig.Release) remote {
		dir := rig.TempDir(t) + "/remote"
		return remote{dir, dir, release != rig.Release1}
	},
	"a static host": func(t *testing.T, release rig.Release) remote {
		dir := rig.TempDir(t)
		return remote{dir, rig.NewStaticServer(t, dir).URL(), release != rig.Release1}
	},
	"a plain server": func(t *testing.T, _ rig.Release) remote {
		server := httptest.NewServer(rig.PlainServer(rig.TempDir(t)))
		t.Cleanup(server.Close)
		return remote{server.URL, server.URL, false}
	},
	"a registry": func(t *testing.T, _ rig.Release) remote {
		url := "oci://" + rig.NewRegistry(t).Address + "/team/envs"
		return remote{url, url, false}
	},
}

// version makes a tree with a large file that stays, and a gzip file that changes, as the newer delta format likes.
func version(t *testing.T, n int) string {
	var changelog bytes.Buffer
	w := gzip.NewWriter(&changelog)
	for entry := 500 + n; entry > 0; entry-- {
		_, err := fmt.Fprintf(w, "* Release %d mends %x.\n", entry, rig.Noise(uint64(entry), 8))
		rig.Check(t, err)
	}
	rig.Check(t, w.Close())
	return rig.WriteFiles(t, rig.TempDir(t), map[string]string{
		"version": fmt.Sprint(n), "bulk": string(rig.Noise(1, 2<<20)), "changelog.gz": changelog.String(),
	})
}

func requireTree(t *testing.T, m *rig.Machine, env, want string) {
	t.Helper()
	out := rig.TempDir(t) + "/out"
	m.Ctl("export", env, out)
	rig.SameTree(t, want, out)
}

func TestEachReleaseTakesTheOthersUpdates(t *testing.T) {
	rig.EachRelease(t, eachReleaseTakesTheOthersUpdates)
}

func eachReleaseTakesTheOthersUpdates(t *testing.T, release rig.Release) {
	for name, start := range remotes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			released, today := release.NewMachine(t), rig.NewMachine(t)
			r := start(t, release)
			turns := [][2]*rig.Machine{{released, today}, {today, released}, {released, today}, {today, released}}
			for n, turn := range turns {
				pusher, puller := turn[0], turn[1]
				tree := version(t, n)
				pusher.Ctl("import", tree, "dev")
				pushed := rig.JSON[dbusapi.TransferResult](pusher, "push", "dev", "--remote", r.push)
				pulled := rig.JSON[dbusapi.TransferResult](puller, "pull", "dev", "--remote", r.pull)

				if pulled.EnvID != pushed.EnvID {
					t.Fatalf("version %d: pushed %s and pulled %s", n, pushed.EnvID, pulled.EnvID)
				}
				if n > 0 && r.deltas && pulled.WireBytes > pulled.SizeBytes/10 {
					t.Errorf("version %d took %d bytes, so it was no delta", n, pulled.WireBytes)
				}
				requireTree(t, puller, "dev", tree)
			}
			for _, m := range []*rig.Machine{released, today} {
				m.Try("remote", "tags", r.pull).Expect(0, "dev@latest")
				m.Try("verify").Expect(0, "all sound")
			}
		})
	}
}

func TestATreeHasTheSameIDInBothReleases(t *testing.T) {
	rig.EachRelease(t, aTreeHasTheSameIDInBothReleases)
}

func aTreeHasTheSameIDInBothReleases(t *testing.T, release rig.Release) {
	tree := rig.AwkwardTree(t, rig.TempDir(t))
	released, today := release.NewMachine(t), rig.NewMachine(t)
	for _, flags := range [][]string{nil, {"--keep-times"}} {
		command := append([]string{"import", tree, "dev"}, flags...)
		before, now := rig.JSON[dbusapi.ImportResult](released, command...), rig.JSON[dbusapi.ImportResult](today, command...)
		if before.EnvID != now.EnvID {
			t.Errorf("with %v the id was %s and is now %s", flags, before.EnvID, now.EnvID)
		}
	}
}

func TestEachReleaseLoadsTheOthersSavedFile(t *testing.T) {
	rig.EachRelease(t, eachReleaseLoadsTheOthersSavedFile)
}

func eachReleaseLoadsTheOthersSavedFile(t *testing.T, release rig.Release) {
	released, today := release.NewMachine(t), rig.NewMachine(t)
	for n, turn := range [][2]*rig.Machine{{released, today}, {today, released}} {
		tree, name, file := version(t, n), fmt.Sprint("dev", n), rig.TempDir(t)+"/saved"
		turn[0].Ctl("import", tree, name)
		turn[0].Ctl("save", name, file)
		turn[1].Ctl("load", file)
		requireTree(t, turn[1], name, tree)
	}
}

// After an upgrade the old daemon may still be running, and a script may carry the old client.
func TestEachReleasesClientWorksWithTheOthersDaemon(t *testing.T) {
	rig.EachRelease(t, eachReleasesClientWorksWithTheOthersDaemon)
}

func eachReleasesClientWorksWithTheOthersDaemon(t *testing.T, release rig.Release) {
	oldDaemon, oldClient := release.NewMachine(t), rig.NewMachine(t)
	oldDaemon.Programs, oldClient.Programs = "", oldDaemon.Programs
	for _, m := range []*rig.Machine{oldDaemon, oldClient} {
		tree := rig.BusyboxTree(t, m)
		m.Ctl("import", tree, "dev")
		m.Ctl("run", "dev", "--", "touch", "/made")
		m.Try("diff", "dev").Expect(0, "A /made")
		m.Ctl("commit", "dev", "--as", "mine")
		m.Ctl("remote", "add", "usb", m.Path("usb"))
		m.Ctl("push", "dev")
		m.Try("remote", "tags").Expect(0, "dev@latest")
		m.Ctl("rm", "dev", "--force")
		m.Ctl("gc")
		m.Ctl("pull", "dev")
		m.Try("list").Expect(0, "dev", "mine")
		m.Ctl("inspect", "dev")
		requireTree(t, m, "dev", tree)
	}
}

func TestTodaysClientNamesALatin1FolderToTheReleasedDaemon(t *testing.T) {
	rig.EachRelease(t, todaysClientNamesALatin1FolderToTheReleasedDaemon)
}

func todaysClientNamesALatin1FolderToTheReleasedDaemon(t *testing.T, release rig.Release) {
	m := release.NewMachine(t)
	m.Programs = ""
	m.Ctl("import", rig.WriteFiles(t, m.Path("tree"), map[string]string{"file": "content"}), "dev")

	m.Ctl("push", "dev", "--remote", "./caf\xe9")
	_, err := os.Stat(m.Path("caf\xe9/registry.json"))
	rig.Check(t, err)
}

func TestTodaysHubServesWhatTheReleasedHubStored(t *testing.T) {
	rig.EachRelease(t, todaysHubServesWhatTheReleasedHubStored)
}

func todaysHubServesWhatTheReleasedHubStored(t *testing.T, release rig.Release) {
	released := release.NewMachine(t)
	hub := release.StartHub(t, filepath.Join(rig.TempDir(t), "data"), rig.FreeAddress(t))
	trees := []string{version(t, 0), version(t, 1), version(t, 2)}
	for n, tree := range trees {
		released.Ctl("import", tree, "dev")
		released.Ctl("push", "dev", "--tag", fmt.Sprint("dev@", n), "--remote", hub.URL())
	}
	if hub.Stop(syscall.SIGTERM) != 0 {
		t.Fatal(hub.Output())
	}

	hub = rig.StartHub(t, hub.Dir, hub.Address)
	for _, m := range []*rig.Machine{release.NewMachine(t), rig.NewMachine(t)} {
		for n, tree := range trees {
			m.Ctl("pull", fmt.Sprint("dev@", n), "--remote", hub.URL())
			requireTree(t, m, "dev", tree)
		}
	}
}
