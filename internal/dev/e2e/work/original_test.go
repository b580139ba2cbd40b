package work_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestEnvironmentOfTheOriginal(t *testing.T) {
	t.Parallel()
	d := rig.Desk{Machine: rig.NewBareMachine(t), T: t}
	rig.Check(t, os.MkdirAll(d.Store, 0o700))
	fixtures.Extract(t, "original/store-v2.tar.gz", d.Store)
	d.StartDaemon()
	d.Try("run", "dev").Expect(1, "no root file system", "distribution image")
	d.Try("commit", "dev", "--as", "next").Expect(2, "without --as")
	d.Ctl("save", "dev", "dev.karapace")
	reader := rig.Desk{Machine: rig.NewMachine(t), T: t}
	reader.Ctl("load", d.Path("dev.karapace"))
	rig.Equal(t, len(reader.Snapshots("dev")), 2)

	id := string(d.Inspect("dev").EnvID)
	rig.Check(t, os.Symlink(rig.BusyboxTree(t, d.Machine), d.Store+"/env/"+id+"/lower"))
	rig.Equal(t, d.Sh("dev", "cat /etc/motd; ls /.pkg-git /home/note1.txt"), "hello\n/.pkg-git\n/home/note1.txt\n")
	var notes []string
	for _, snapshot := range d.Snapshots("dev") {
		d.Ctl("restore", "dev", string(snapshot.Snapshot))
		notes = append(notes, d.Sh("dev", "ls /home"))
	}
	rig.Equal(t, notes[0] != notes[1], true)
}

func TestManifestGetsNoMountWithoutConsent(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	base, err := store.ParseLayerKey(string(d.Inspect("dev").BaseLayer))
	rig.Check(t, err)
	d.Daemon.Stop(syscall.SIGTERM)
	st, err := store.Open(t.Context(), d.Store)
	rig.Check(t, err)
	session, err := st.Begin()
	rig.Check(t, err)
	manifest := store.NewManifest()
	manifest.NetworkIsolation, manifest.Mounts = true, []store.Mount{{HostPath: d.Path("private"), ContainerPath: "/mnt"}}
	env, err := session.NewEnvironment(manifest, base, nil, store.LayerKey{})
	rig.Check(t, err)
	_, err = session.Adopt(env, store.Claim{Name: "nosy"})
	rig.Check(t, err)
	rig.Check(t, st.Close())
	d.StartDaemon()

	rig.WriteFiles(t, d.Home, map[string]string{"private/key": "the key"})
	d.Try("run", "nosy", "--", "cat", "/mnt/key").Expect(1, "No such file", "--allow-mounts", d.Path("private"))
	rig.Equal(t, d.Ctl("run", "nosy", "--allow-mounts", "--", "cat", "/mnt/key"), "the key")
	network := func(flag string) string {
		return strings.TrimSpace(d.Ctl("run", "nosy", flag, "--", "busybox", "readlink", "/proc/self/ns/net"))
	}
	host, _ := os.Readlink("/proc/self/ns/net")
	rig.Equal(t, network("--network=false") == host, false)
	rig.Equal(t, network("--network"), host)
}
