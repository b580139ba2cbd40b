package archive_test

import (
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func save(t *testing.T, m *daemontest.Machine, path string) string {
	file, err := os.Create(path)
	rig.Check(t, err)
	m.Must(m.Archiver.Save(daemontest.User, "dev", file, dbusapi.SaveOptions{}))
	return path
}

func TestOnlyANameThatTheUserGaveMovesInALoad(t *testing.T) {
	m := daemontest.New(t)
	m.Import("dev", "base", "theirs")
	file := save(t, m, rig.TempDir(t)+"/saved")

	other := m.Colleague()
	other.Import("dev", "base", "mine")
	err := other.Wait(other.Archiver.Load(daemontest.User, other.Open(file), dbusapi.LoadOptions{}))
	daemontest.Refused(t, err, dbusapi.AlreadyExists, "--name dev")

	other.Must(other.Archiver.Load(daemontest.User, other.Open(file), dbusapi.LoadOptions{Name: "dev"}))
	rig.Equal(t, other.Committed("dev"), "base=theirs")
}

func TestSavingToADeviceCountsAsNoCopy(t *testing.T) {
	m := daemontest.New(t)
	m.Import("dev", "base", "v1")
	m.Commit("dev", "work", "mine")

	save(t, m, os.DevNull)
	_, err := m.Names.Remove("dev", dbusapi.RemoveOptions{})
	daemontest.Refused(t, err, dbusapi.Busy, "--force")

	save(t, m, rig.TempDir(t)+"/saved")
	_, err = m.Names.Remove("dev", dbusapi.RemoveOptions{})
	rig.Check(t, err)
}

func TestAnExportHasNoUncommittedChangeAndOverwritesNothing(t *testing.T) {
	m := daemontest.New(t)
	m.Import("dev", "base", "v1")
	m.Write("dev", "token", "private")
	rig.Equal(t, m.Committed("dev"), "base=v1")

	used := rig.WriteTree(t, "base", "precious")
	err := m.Wait(m.Archiver.Export(daemontest.User, "dev", m.Open(used), dbusapi.ExportOptions{}))
	daemontest.Refused(t, err, dbusapi.AlreadyExists, "not empty")
	rig.Equal(t, daemontest.Files(t, used), "base=precious")
}

func TestAFolderThatHoldsTheStoreIsNotImported(t *testing.T) {
	m := daemontest.New(t)
	for _, dir := range []string{m.Store.Root(), m.Store.Root() + "/.."} {
		_, err := m.Archiver.Import(daemontest.User, m.Open(dir), "dev", dbusapi.ImportOptions{})
		daemontest.Refused(t, err, dbusapi.InvalidArgument, "holds the store")
	}
}
