package core_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
)

func machineWith(t *testing.T, fixture string) *rig.Machine {
	m := rig.NewBareMachine(t)
	fixtures.Extract(t, fixture, m.Store)
	m.StartBus()
	m.StartDaemon()
	return m
}

func TestTheOriginalsStoreGivesItsOwnReports(t *testing.T) {
	t.Parallel()
	var expected struct {
		List    []map[string]any
		DryRun  map[string]any      `json:"gc_dry_run"`
		GC      map[string]any      `json:"gc"`
		AfterGC map[string][]string `json:"after_gc"`
	}
	rig.Check(t, json.Unmarshal(fixtures.Read(t, "original/expected.json"), &expected))
	m := machineWith(t, "original/store-v2.tar.gz")
	if got := rig.JSON[[]map[string]any](m, "list"); !reflect.DeepEqual(got, expected.List) {
		t.Errorf("list gives %v", got)
	}
	m.Try("verify").Expect(0, "19 objects: all sound")
	for i, want := range []map[string]any{expected.DryRun, expected.GC} {
		got := rig.JSON[map[string]any](m, "gc", []string{"--dry-run", "--quiet"}[i])
		for key := range want {
			if !reflect.DeepEqual(got[key], want[key]) {
				t.Errorf("%s is %v, want %v", key, got[key], want[key])
			}
		}
	}
	for dir, want := range expected.AfterGC {
		if dir != "env" {
			dir = "store/" + dir
		}
		got, _ := filepath.Glob(filepath.Join(m.Store, dir, "*"))
		for i := range got {
			got[i] = filepath.Base(got[i])
		}
		rig.SameLines(t, want, got)
	}
}

func TestTheOriginalsEnvironmentsTravelWhole(t *testing.T) {
	t.Parallel()
	a, b, r := machineWith(t, "original/store-v2.tar.gz"), rig.NewMachine(t), hubRemote(t)
	for _, env := range rig.JSON[[]dbusapi.Environment](a, "list") {
		a.Ctl("push", string(env.EnvID), "--remote", r.push, "--snapshots")
		pull(b, string(env.EnvID), r.pull, "--snapshots")
	}
	b.Try("verify").Expect(0, "6 environments, 10 layers and 17 objects: all sound")
	a.Ctl("export", "layered", "out")
	requireTree(t, b, "layered", a.Path("out"))
}

func TestTheOriginalServersDataIsARemote(t *testing.T) {
	t.Parallel()
	dir := fixtures.Extract(t, "original/server-data.tar.gz", rig.TempDir(t))
	takenOver := fixtures.Extract(t, "original/server-data.tar.gz", rig.TempDir(t))
	for _, address := range []string{dir, plainServer(t, dir), rig.NewStaticServer(t, dir).URL(), rig.StartHub(t, takenOver, rig.FreeAddress(t)).URL()} {
		m := rig.NewMachine(t)
		pull(m, "dev", address)
		m.Try("pull", "layered@v1", "--remote", address).Expect(0, "policy layer is absent")
		m.Try("gc").Expect(0, "0 objects")
		m.Ctl("verify")
		m.Ctl("push", "layered", "--remote", m.Path("copy"))
	}
}

func TestAPlainServerGetsWhatTheOriginalSends(t *testing.T) {
	t.Parallel()
	want, got := fixtures.Extract(t, "original/server-data.tar.gz", rig.TempDir(t)), rig.TempDir(t)
	machineWith(t, "original/store-v2.tar.gz").Ctl("push", "dev", "--remote", plainServer(t, got))
	sent, _ := filepath.Glob(got + "/blobs/*/*")
	for _, path := range sent {
		ours, _ := os.ReadFile(path)
		if theirs, err := os.ReadFile(want + path[len(got):]); err != nil || string(ours) != string(theirs) {
			t.Errorf("%s differs (%v)", path[len(got):], err)
		}
	}
	if len(sent) != 4 {
		t.Errorf("sent %v", sent)
	}
}
