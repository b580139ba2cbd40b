package contents_test

import (
	"fmt"
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestAListOutlivesItsVersionAndGoesWithTheName(t *testing.T) {
	lead := daemontest.New(t)
	m := lead.Colleague()
	pull := func(version string) store.EnvID {
		status := "Package: jq\nStatus: install ok installed\nArchitecture: all\nVersion: " + version + "\n"
		id := lead.Publish("dev", "var/lib/dpkg/status", status)
		m.Pull("dev")
		return id
	}
	earlier := pull("1.6")
	pull("1.7")

	m.Must(m.Collector.GC(daemontest.User, dbusapi.GCOptions{}))
	_, err := m.Catalog.Find(earlier.String())
	daemontest.Refused(t, err, dbusapi.NotFound, "")
	kept, _ := m.Contents.Kept(earlier)
	rig.Equal(t, fmt.Sprint(kept), "map[jq:1.6]")

	_, err = m.Names.Remove("dev", dbusapi.RemoveOptions{})
	rig.Check(t, err)
	m.Must(m.Collector.GC(daemontest.User, dbusapi.GCOptions{}))
	_, found := m.Contents.Kept(earlier)
	rig.Equal(t, found, false)
}

func TestAListThatSaysNothingSureIsNotUsed(t *testing.T) {
	m, id := daemontest.New(t), store.EnvID{1}
	for text, want := range map[string]string{
		"{}\n": "kept true, damaged 0",
		"{}":   "kept false, damaged 0", // Release 0.2.0 wrote this for a manager that it did not know.
		"{":    "kept false, damaged 1",
	} {
		rig.WriteFiles(t, m.Store.Root(), map[string]string{"history/packages/" + id.String(): text})
		_, kept := m.Contents.Kept(id)
		rig.Equal(t, fmt.Sprintf("kept %v, damaged %d", kept, len(contents.Verify(m.Store.Root()))), want)
	}
}

func TestChangesNameEachPackageThatDiffersOnce(t *testing.T) {
	before := contents.Packages{"same": "1", "newer": "1", "gone": "1"}
	after := contents.Packages{"same": "1", "newer": "2", "added": "2"}
	rig.Equal(t, fmt.Sprint(contents.Changes(before, after)), "[{added  2} {gone 1 } {newer 1 2}]")
}
