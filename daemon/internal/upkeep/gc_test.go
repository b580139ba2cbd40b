package upkeep_test

import (
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func collect(t *testing.T, m *daemontest.Machine, opts dbusapi.GCOptions) dbusapi.GCResult {
	t.Helper()
	return daemontest.As[dbusapi.GCResult](t, m.Must(m.Collector.GC(daemontest.User, opts)))
}

// withHistory returns a machine on which dev has one earlier version.
func withHistory(t *testing.T) (m *daemontest.Machine, earlier store.EnvID) {
	lead := daemontest.New(t)
	m = lead.Colleague()
	earlier = lead.Publish("dev", "base", "v1")
	m.Pull("dev")
	lead.Publish("dev", "base", "v2")
	m.Pull("dev")
	return m, earlier
}

func TestOnePlanSparesPackedVersionsAndDownloads(t *testing.T) {
	m, earlier := withHistory(t)
	m.Colleague().Publish("dev", "base", "v3")
	m.Must(m.Updater.Update(daemontest.User, nil, dbusapi.UpdateOptions{Download: true}))
	downloads := m.Catalog.Downloads()
	rig.Equal(t, len(downloads), 1)

	rig.Equal(t, collect(t, m, dbusapi.GCOptions{KeepHistory: true}).PackedEnvs, 1)
	collect(t, m, dbusapi.GCOptions{KeepHistory: true})
	rig.Equal(t, m.Env(earlier.String()).Packed != nil, true)
	rig.Equal(t, m.Committed(earlier.String()), "base=v1")

	session, err := m.Store.Begin()
	rig.Check(t, err)
	defer session.Close()
	object, err := session.OpenObject(downloads[0])
	rig.Check(t, err)
	rig.Check(t, object.Close())
}

func TestADryRunChangesNothingAndForetellsWhatGoes(t *testing.T) {
	m, earlier := withHistory(t)
	dryRun := func(keepHistory bool) []dbusapi.EnvID {
		before := rig.DescribeTree(t, m.Store.Root())
		result := collect(t, m, dbusapi.GCOptions{DryRun: true, KeepHistory: keepHistory})
		rig.SameLines(t, before, rig.DescribeTree(t, m.Store.Root()))
		return result.OrphanedEnvs
	}
	rig.Equal(t, len(dryRun(true)), 0)
	rig.Equal(t, len(dryRun(false)), 1)

	collect(t, m, dbusapi.GCOptions{KeepHistory: true}) // It is packed now.
	rig.Equal(t, len(dryRun(true)), 0)
	rig.Equal(t, len(dryRun(false)), 1)

	rig.Equal(t, collect(t, m, dbusapi.GCOptions{}).RemovedEnvs, 1)
	_, err := m.Catalog.Find(earlier.String())
	daemontest.Refused(t, err, dbusapi.NotFound, "")
	rig.Equal(t, m.Committed("dev"), "base=v2")
}
