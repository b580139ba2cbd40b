// Package caller_test checks that what a user typed and set in their shell reaches
// the daemon as it was: paths byte for byte, and variables from that shell.
package caller_test

import (
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}}))
}

const latin1 = "caf\xe9"

func importSample(t *testing.T, m *rig.Machine) {
	m.Ctl("import", rig.WriteFiles(t, rig.TempDir(t), map[string]string{"file": "content"}), "dev")
}

func requireOnly(t *testing.T, dir, name string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil || len(entries) != 1 || entries[0].Name() != name {
		t.Fatalf("%s should hold only %q, and has %q (%v)", dir, name, entries, err)
	}
}

func TestADirectoryRemoteKeepsItsName(t *testing.T) {
	m := rig.NewMachine(t)
	importSample(t, m)
	rig.WriteFiles(t, m.Home, map[string]string{
		"bundle.json": `{"schemaVersion":"v1.0.0","name":"app","version":"1.0.0","invocationImages":[{"image":"app:1"}]}`,
	})

	for _, name := range []string{latin1, "ends in a space ", "\U0010FEE9"} {
		disk := rig.TempDir(t)
		remote := filepath.Join(disk, name)
		pushed := rig.JSON[dbusapi.TransferResult](m, "push", "dev", "--remote", remote)
		m.Ctl("bundle", "push", "bundle.json", "--remote", remote)
		requireOnly(t, disk, name)

		// What a script reads from the JSON leads to the same folder.
		m.Try("resolve", "dev", "--remote", pushed.Remote).Expect(0, string(pushed.EnvID))
	}
}

func TestAConfiguredRemoteAndAnOriginKeepTheirNames(t *testing.T) {
	m, disk := rig.NewMachine(t), rig.TempDir(t)
	importSample(t, m)
	m.Ctl("remote", "add", "usb", filepath.Join(disk, latin1))
	m.Ctl("push", "dev")
	requireOnly(t, disk, latin1)

	// With the remote forgotten, only the origin says where a good copy is.
	m.Ctl("remote", "remove", "usb")
	m.Shell("for object in " + m.Store + "/store/objects/*; do chmod u+w $object; echo damage >>$object; done")
	m.Ctl("verify", "--repair")
	m.Try("verify").Expect(0, "all sound")
}

func TestAStoreKeepsItsName(t *testing.T) {
	m := rig.NewBareMachine(t)
	m.Store = m.Path(latin1)
	m.Env = append(m.Env, "KARAPACE_STORE="+m.Store)
	m.StartBus()
	m.StartDaemon()
	importSample(t, m)

	client := m.Client()
	job, err := client.Unpack(t.Context(), "dev", dbusapi.JobOptions{})
	rig.Check(t, err)
	_, err = job.Wait(t.Context(), nil)
	rig.Check(t, err)
	lock, lease, err := client.Lease(t.Context(), "dev", dbusapi.LeaseOptions{})
	rig.Check(t, err)
	defer lock.Close()

	for _, path := range []string{client.Daemon.Store + "/store", lease.Dir, lease.Lowers[0] + "/file"} {
		_, err := os.Stat(path)
		rig.Check(t, err)
	}
}

func TestEveryCommandTakesAPathThatIsNotUTF8(t *testing.T) {
	d := rig.NewDesk(t)
	rig.WriteFiles(t, d.Path(latin1), map[string]string{"shared/file": "from the host"})
	shared := d.Path(latin1 + "/shared")

	rig.Equal(t, d.Ctl("run", "dev", "--bind", shared+":/mnt/"+latin1, "--", "cat", "/mnt/"+latin1+"/file"), "from the host")
	d.Sh("dev", "echo private > /"+latin1+"; echo public > /work")
	d.Try("commit", "dev", "--as", "next", "--exclude", "/"+latin1).Expect(0, "excluded 1 path")

	d.Ctl("export", "next", latin1+"/out")
	d.Ctl("import", latin1+"/out", "again")
	d.Ctl("save", "again", latin1+"/saved")
	d.Ctl("load", latin1+"/saved")
	rig.Equal(t, d.Sh("again", "test ! -e /"+latin1+"; cat /work"), "public\n")
}
