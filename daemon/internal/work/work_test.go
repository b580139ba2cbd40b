package work_test

import (
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func addVolume(m *daemontest.Machine, path string) error {
	return m.Wait(m.Volumes.Add(daemontest.User, "dev", path, dbusapi.JobOptions{}))
}

// withVolume returns a machine whose dev has had files in /srv/db, which is a volume now, and the volume's folder.
func withVolume(t *testing.T) (m *daemontest.Machine, data string) {
	m = daemontest.New(t)
	m.Import("dev", "srv/db/schema", "base", "motd", "hello")
	m.Write("dev", "srv/db/rows", "mine")
	m.Write("dev", "srv/notes", "mine")
	rig.Check(t, addVolume(m, "/srv/db"))

	volumes, err := m.Volumes.List("dev")
	rig.Check(t, err)
	return m, volumes[0].Dir
}

func TestANewVolumeTakesItsFilesOutOfTheChanges(t *testing.T) {
	m, data := withVolume(t)
	rig.Equal(t, daemontest.Files(t, data), "rows=mine schema=base")
	rig.Equal(t, daemontest.Files(t, m.Changes("dev")+"/srv/db"), "")
	rig.Equal(t, daemontest.Files(t, m.Changes("dev")+"/srv"), "notes=mine")
}

func TestAVolumeIsAFolderApartFromTheOthersAndFromTheSystem(t *testing.T) {
	m, _ := withVolume(t)
	rig.Check(t, os.Symlink("srv/db", m.Changes("dev")+"/db"))
	rig.Check(t, os.Symlink("/", m.Changes("dev")+"/top"))

	for _, path := range []string{"/srv", "/srv/db", "/srv/db/inner", "/db/inner"} {
		daemontest.Refused(t, addVolume(m, path), dbusapi.AlreadyExists, "/srv/db")
	}
	daemontest.Refused(t, addVolume(m, "/motd"), dbusapi.InvalidArgument, "no folder")
	daemontest.Refused(t, addVolume(m, "/top/etc"), dbusapi.InvalidArgument, "parts of the system")
	rig.Check(t, addVolume(m, "/srv/db2"))
}

func TestTheNextStartFinishesAnArrivalThatWasCutShort(t *testing.T) {
	m, data := withVolume(t)
	// This is what a crash leaves just after the volume has appeared.
	m.Write("dev", "srv/db/rows", "mine")
	rig.WriteFiles(t, data+"/../..", map[string]string{"moved-from": m.Env("dev").ID.String()})

	m.Sessions.WatchLeases()
	rig.Equal(t, daemontest.Files(t, m.Changes("dev")+"/srv/db"), "")
	rig.Equal(t, daemontest.Files(t, data), "rows=mine schema=base")
	rig.Equal(t, daemontest.Files(t, data+"/../.."), "path=/srv/db\n")
}

func TestWorkThatACommitExcludesKeepsItsVersion(t *testing.T) {
	m := daemontest.New(t)
	first := m.Import("dev", "base", "v1")
	second := m.Commit("dev", "tool", "mine")
	rig.Equal(t, m.Env(first.String()).Name, "")

	m.Write("dev", "other", "mine")
	m.Write("dev", "private", "mine")
	m.Must(m.Workspace.Commit(daemontest.User, "dev", dbusapi.CommitOptions{As: "dev", Exclude: []string{"/private"}}))
	rig.Equal(t, m.Committed("dev"), "base=v1 other=mine tool=mine")
	rig.Equal(t, daemontest.Files(t, m.Changes("dev-"+second.Short())), "other=mine private=mine")
}
