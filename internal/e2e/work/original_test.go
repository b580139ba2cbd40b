package work_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	w "karapace.org/karapace/internal/e2e/work/internal/worktest"
	"karapace.org/karapace/internal/fixtures"
	"karapace.org/karapace/internal/rig"
	"karapace.org/karapace/internal/testkit"
	"karapace.org/karapace/store"
)

func TestEnvironmentOfTheOriginal(t *testing.T) {
	t.Parallel()
	d := w.Desk{Machine: rig.NewBareMachine(t), T: t}
	testkit.Check(t, os.MkdirAll(d.Store, 0o700))
	fixtures.Extract(t, "original/store-v2.tar.gz", d.Store)
	d.StartDaemon()
	d.Try("run", "dev").Expect(1, "no root file system", "distribution image")
	d.Try("commit", "dev", "--as", "next").Expect(2, "without --as")
	d.Ctl("save", "dev", "dev.karapace")
	reader := w.Desk{Machine: rig.NewMachine(t), T: t}
	reader.Ctl("load", d.Path("dev.karapace"))
	w.Equal(t, len(reader.Snapshots("dev")), 2)

	id := string(d.Inspect("dev").EnvID)
	testkit.Check(t, os.Symlink(w.Tree(t, d.Machine), d.Store+"/env/"+id+"/lower"))
	w.Equal(t, d.Sh("dev", "cat /etc/motd; ls /.pkg-git /home/note1.txt"), "hello\n/.pkg-git\n/home/note1.txt\n")
	var notes []string
	for _, snapshot := range d.Snapshots("dev") {
		d.Ctl("restore", "dev", string(snapshot.Snapshot))
		notes = append(notes, d.Sh("dev", "ls /home"))
	}
	w.Equal(t, notes[0] != notes[1], true)
}

func TestManifestGetsNoMountWithoutConsent(t *testing.T) {
	t.Parallel()
	d := w.New(t)
	base, err := store.ParseLayerKey(string(d.Inspect("dev").BaseLayer))
	testkit.Check(t, err)
	d.Daemon.Stop(syscall.SIGTERM)
	st, err := store.Open(t.Context(), d.Store)
	testkit.Check(t, err)
	session, err := st.Begin()
	testkit.Check(t, err)
	manifest := store.NewManifest()
	manifest.NetworkIsolation, manifest.Mounts = true, []store.Mount{{HostPath: d.Path("private"), ContainerPath: "/mnt"}}
	env, err := session.NewEnvironment(manifest, base, nil, store.LayerKey{})
	testkit.Check(t, err)
	_, err = session.Adopt(env, store.Claim{Name: "nosy"})
	testkit.Check(t, err)
	testkit.Check(t, st.Close())
	d.StartDaemon()

	testkit.WriteFiles(t, d.Home, map[string]string{"private/key": "the key"})
	d.Try("run", "nosy", "--", "cat", "/mnt/key").Expect(1, "No such file", "--allow-mounts", d.Path("private"))
	w.Equal(t, d.Ctl("run", "nosy", "--allow-mounts", "--", "cat", "/mnt/key"), "the key")
	network := func(flag string) string {
		return strings.TrimSpace(d.Ctl("run", "nosy", flag, "--", "busybox", "readlink", "/proc/self/ns/net"))
	}
	host, _ := os.Readlink("/proc/self/ns/net")
	w.Equal(t, network("--network=false") == host, false)
	w.Equal(t, network("--network"), host)
}
