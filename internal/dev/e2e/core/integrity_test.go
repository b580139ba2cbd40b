package core_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestWrongBytesFromARemoteAreNotKept(t *testing.T) {
	t.Parallel()
	dir, a, b, tree := rig.TempDir(t), rig.NewMachine(t), rig.NewMachine(t), version(t, 0)
	address := plainServer(t, dir)
	publish(a, tree, "dev", address)
	for _, kind := range []string{"Metadata", "Layer", "Object"} {
		path := largest(t, dir+"/blobs/"+kind+"/*")
		flipBit(t, path)
		b.Try("pull", "dev", "--remote", address).Expect(3, "push --force")
		requireEmpty(t, b.Store+"/store/*/"+filepath.Base(path), b.Store+"/store/metadata/*", b.Store+"/partial/*", b.Store+"/images/*", b.Store+"/store/staging/*")
		a.Ctl("push", "dev", "--remote", address, "--force")
	}
	pull(b, "dev", address)
	requireTree(t, b, "dev", tree)
}

func TestOtherLayersUnderAnIDAreRefused(t *testing.T) {
	t.Parallel()
	r, a := directoryRemote(t), rig.NewMachine(t)
	good, other := publish(a, version(t, 0), "dev", r.push), publish(a, version(t, 1), "other", r.push)
	id, _ := store.ParseEnvID(string(other.EnvID))
	data, _ := os.ReadFile(r.push + "/blobs/Metadata/" + id.String())
	forged, err := store.ParseMetadata(id, data)
	rig.Check(t, err)
	forged.ID, _ = store.ParseEnvID(string(good.EnvID))
	rig.WriteFiles(t, r.push, map[string]string{"blobs/Metadata/" + forged.ID.String(): string(forged.Encode())})
	for _, m := range []*rig.Machine{rig.NewMachine(t), a} {
		m.Try("pull", "dev", "--remote", r.pull).Expect(3, "does not match its id")
	}
}

func TestKeysFromARemoteNeverBecomePaths(t *testing.T) {
	t.Parallel()
	dir, m, id := rig.TempDir(t), rig.NewMachine(t), strings.Repeat("a", 64)
	rig.WriteFiles(t, dir, map[string]string{
		"registry.json":        `{"entries":{"dev@latest":{"env_id":"../../../version"}}}`,
		"blobs/Metadata/" + id: fmt.Sprintf(`{"env_id":%q,"state":"Built","manifest_hash":%[1]q,"base_layer":"../version","dependency_layers":[],"ref_count":1}`, id),
	})
	m.Try("pull", "dev", "--remote", dir).Expect(3, "is not a key")
	m.Try("pull", id, "--remote", dir).Expect(3, "is not a key")
}

func TestADamagedShortCutFallsBackToTheWholeObject(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(t *testing.T, m *rig.Machine, dir string){
		"the local base": func(t *testing.T, m *rig.Machine, _ string) { flipBit(t, largest(t, m.Store+"/store/objects/*")) },
		"no local base": func(t *testing.T, m *rig.Machine, _ string) {
			rig.Check(t, os.Remove(largest(t, m.Store+"/store/objects/*")))
		},
		"the streams": func(_ *testing.T, m *rig.Machine, dir string) {
			m.Shell("truncate -s -20 " + dir + "/deltas/*/[0-9a-fn]*")
		},
		"the index": func(_ *testing.T, m *rig.Machine, dir string) {
			m.Shell("truncate -s 5 " + dir + "/deltas/*/index.json")
		},
		"a partial file": func(_ *testing.T, m *rig.Machine, dir string) {
			m.Shell("cd " + m.Store + "/partial; for o in $(ls " + dir + "/deltas); do echo junk >$o; done")
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, a, b, tree := directoryRemote(t), rig.NewMachine(t), rig.NewMachine(t), version(t, 1)
			publish(a, version(t, 0), "dev", r.push)
			pull(b, "dev", r.pull)
			publish(a, tree, "dev", r.push)
			damage(t, b, r.push)
			pull(b, "dev", r.pull)
			requireTree(t, b, "dev", tree)
		})
	}
}

func TestAPushFallsBackFromADamagedBaseButNeverSendsADamagedObject(t *testing.T) {
	t.Parallel()
	r, a, b, tree := hubRemote(t), rig.NewMachine(t), rig.NewMachine(t), version(t, 1)
	publish(a, version(t, 0), "dev", r.push)
	// Our base now has the new version's change, so a delta against it is wrong for the hub's.
	base := largest(t, a.Store+"/store/objects/*")
	data, _ := os.ReadFile(base)
	copy(data[strings.Index(string(data), string(rig.Noise(0, 100)))+5000:], "patched")
	rig.Check(t, os.WriteFile(base, data, 0))
	if pushed := publish(a, tree, "dev", r.push); pushed.DeltaObjects != 0 {
		t.Fatalf("%+v", pushed)
	}
	pull(b, "dev", r.pull)
	requireTree(t, b, "dev", tree)

	object := largest(t, b.Store+"/store/objects/*")
	flipBit(t, object)
	for _, start := range []func(*testing.T) remote{hubRemote, plainRemote, directoryRemote} {
		b.Try("push", "dev", "--remote", start(t).push).Expect(3, object)
	}
	for _, dest := range []string{"out", "out.tar"} {
		b.Try("export", "dev", dest).Expect(3, object)
	}
	requireEmpty(t, b.Path("out*"), b.Path(".karapace-*"))
}

func TestEveryKindOfDamageIsNamedSparedAndMended(t *testing.T) {
	t.Parallel()
	r, m, tree := directoryRemote(t), rig.NewMachine(t), version(t, 0)
	publish(rig.NewMachine(t), tree, "dev", r.push)
	m.Ctl("remote", "add", "team", r.pull)
	m.Ctl("pull", "dev")
	env := rig.JSON[dbusapi.Details](m, "inspect", "dev")
	rig.WriteFiles(t, m.Store, map[string]string{"env/" + string(env.EnvID) + "/upper/work": "mine"})
	for _, path := range []string{
		m.Store + "/store/metadata/" + string(env.EnvID), m.Store + "/store/layers/" + string(env.BaseLayer),
		m.Store + "/store/objects/" + string(env.ManifestHash), largest(t, m.Store+"/store/objects/*"),
	} {
		for _, damage := range []func(){
			func() { flipBit(t, path) },
			func() { rig.Check(t, os.Truncate(path, 0)) },
			func() { rig.Check(t, os.Remove(path)) },
		} {
			for _, mend := range [][]string{{"verify", "--repair"}, {"pull", "dev"}} {
				damage()
				m.Try("verify").Expect(3, path)
				before := rig.DescribeTree(t, m.Store)
				if gc := m.Try("gc"); !strings.Contains(path, "/objects/") {
					gc.Expect(3, path)
				}
				rig.SameLines(t, before, rig.DescribeTree(t, m.Store))
				m.Ctl(mend...)
				m.Ctl("verify")
			}
		}
	}
	requireTree(t, m, "dev", tree)
	if !rig.JSON[dbusapi.Details](m, "inspect", "dev").HasChanges {
		t.Error("the user's work is gone")
	}
}

func TestASnapshotOutlivesItsLayerFile(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	upper := m.Store + "/env/" + string(rig.JSON[dbusapi.ImportResult](m, "import", version(t, 0), "dev").EnvID) + "/upper"
	rig.WriteFiles(t, upper, map[string]string{"work": "never pushed"})
	snapshot := string(rig.JSON[dbusapi.CommitResult](m, "commit", "dev").Snapshot)
	m.Ctl("restore", "dev", "base")
	path := m.Store + "/store/layers/" + snapshot
	for _, damage := range []func(){func() { flipBit(t, path) }, func() { rig.Check(t, os.Remove(path)) }} {
		damage()
		m.Try("verify").Expect(3, path)
		m.Try("rm", "dev").Expect(1, "has snapshots")
		m.Try("gc")
		m.Try("verify", "--repair").Expect(0, "1 file repaired")
	}
	m.Ctl("restore", "dev", snapshot)
	m.Try("diff", "dev").Expect(0, "A /work")
	m.Ctl("snapshots", "dev", "--delete", snapshot)
	m.Try("gc").Expect(0, "1 object")
	m.Ctl("verify")
}

func TestDamagedNotesAreNamedAndStartAfresh(t *testing.T) {
	t.Parallel()
	m, tree := rig.NewMachine(t), version(t, 0)
	dir := m.Store + "/env/" + string(rig.JSON[dbusapi.ImportResult](m, "import", tree, "dev").EnvID)
	m.Ctl("import", tree, "twin")
	rig.WriteFiles(t, dir, map[string]string{"upper/work": "mine"})
	snapshot := string(rig.JSON[dbusapi.CommitResult](m, "commit", "dev", "-m", "legible").Snapshot)
	for _, path := range []string{m.Store + "/aliases.json", dir + "/karapace.json", dir + "/snapshots.json"} {
		m.Shell("truncate -s -1 " + path)
		m.Try("verify").Expect(3, path)
		m.Try("verify", "--repair").Expect(0, "1 file repaired", "starts afresh")
	}
	m.Shell("grep -q twin " + m.Store + "/damaged/*aliases.json && grep -q legible " + m.Store + "/damaged/*snapshots.json")
	m.Try("snapshots", "dev").Expect(0, snapshot[:12])
	m.Try("diff", "dev").Expect(0, "A /work")
}

func TestADamagedTreeIsNamedAndUnpackedAgain(t *testing.T) {
	rig.PlainStores(t)
	t.Parallel()
	r, m, tree := directoryRemote(t), rig.NewMachine(t), version(t, 0)
	publish(rig.NewMachine(t), tree, "dev", r.push)
	m.Ctl("pull", "dev", "--remote", r.pull)
	rootfs := rig.JSON[dbusapi.Details](m, "inspect", "dev").Rootfs
	path := rootfs + "/lib/file7"
	for _, damage := range []func(){
		func() { flipBit(t, path) },
		func() { rig.Check(t, os.Truncate(path, 0)) },
		func() { rig.Check(t, os.Remove(path)) },
		func() { path = rootfs; rig.Check(t, os.RemoveAll(rootfs)) },
	} {
		damage()
		m.Try("verify").Expect(3, path+" is ")
		m.Try("verify", "--repair").Expect(0, "unpacked dev again")
		rig.SameTree(t, tree, rootfs)
	}

	// A command that is running keeps its files.
	lock, _, err := m.Client().Lease(t.Context(), "dev", dbusapi.LeaseOptions{})
	rig.Check(t, err)
	defer lock.Close()
	flipBit(t, rootfs+"/lib/file7")
	m.Try("verify", "--repair").Expect(3, "dev is running")
	m.Shell("test -e " + rootfs + "/lib/file8")
}

func TestDamageThatNoRemoteCanMendHasAWayOut(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	id := string(rig.JSON[dbusapi.ImportResult](m, "import", version(t, 0), "dev").EnvID)
	flipBit(t, m.Store+"/store/metadata/"+id)
	m.Try("list").Expect(3, "Damaged", id)
	m.Try("verify", "--repair").Expect(3, "rm --force")
	m.Try("rm", id[:12]).Expect(3, "--force")
	m.Ctl("rm", id[:12], "--force")
	flipBit(t, largest(t, m.Store+"/store/layers/*"))
	m.Try("gc").Expect(3, "verify --repair")
	m.Try("verify", "--repair").Expect(0, "was moved to")
	m.Ctl("gc")
	requireEmpty(t, m.Store+"/store/objects/*")
}
