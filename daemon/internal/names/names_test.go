package names_test

import (
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestLookingUpNeverWrites(t *testing.T) {
	lead := daemontest.New(t)
	m := lead.Colleague()
	earlier := lead.Publish("dev", "base", "v1")
	m.Pull("dev")
	lead.Publish("dev", "base", "v2")
	m.Pull("dev")
	m.Must(m.Collector.GC(daemontest.User, dbusapi.GCOptions{KeepHistory: true}))
	// A packed version and a damaged record are what a look-up could be tempted to put right.
	rig.WriteFiles(t, m.Store.Root(), map[string]string{"history/names/dev.json": "{"})
	before := rig.DescribeTree(t, m.Store.Root())

	list, err := m.Names.List()
	rig.Check(t, err)
	rig.Equal(t, len(list), 2)
	for query, packed := range map[string]bool{"dev": false, earlier.Short(): true} {
		details, err := m.Names.Inspect(query)
		rig.Check(t, err)
		rig.Equal(t, details.Packed, packed)
	}
	_, err = m.Names.Usage()
	rig.Check(t, err)
	_, err = m.Names.Updates()
	rig.Check(t, err)

	rig.SameLines(t, before, rig.DescribeTree(t, m.Store.Root()))
}

func TestRemovingTakesANameOrSixDigits(t *testing.T) {
	m := daemontest.New(t)
	id := m.Import("dev", "base", "v1").String()
	m.Import("a", "base", "other")
	remove := func(query string) error {
		_, err := m.Names.Remove(query, dbusapi.RemoveOptions{Force: true})
		return err
	}

	_, err := m.Names.Inspect(id[:5])
	rig.Check(t, err)
	daemontest.Refused(t, remove(id[:5]), dbusapi.NotFound, "at least 6 digits")
	rig.Check(t, remove(id[:6]))
	rig.Check(t, remove("a"))
	_, err = m.Names.Inspect("dev")
	daemontest.Refused(t, err, dbusapi.NotFound, "dev")
}

func TestTheLogBeginsWithTheCurrentVersionAndSaysWhereWorkIsKept(t *testing.T) {
	m := daemontest.New(t)
	earlier := m.Import("dev", "base", "v1")
	m.Write("dev", "work", "mine")
	m.Import("dev", "base", "v2")

	log := daemontest.As[dbusapi.LogResult](t, m.Must(m.Names.Log(daemontest.User, "dev", dbusapi.JobOptions{})))
	rig.Equal(t, len(log.Versions), 2)
	rig.Equal(t, log.Versions[0].Current && log.Versions[0].KeptAs == "", true)
	rig.Equal(t, log.Versions[1].KeptAs, "dev-"+earlier.Short())
}
