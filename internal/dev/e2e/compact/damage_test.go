package compact_test

import (
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/netproxy"
)

const victim = "/dir1/file4"

// mishaps are what can happen to a file of a tree, or to the file that stands for its tar.
var mishaps = map[string]func(t *testing.T, m *rig.Machine){
	"a flipped byte":   func(t *testing.T, m *rig.Machine) { flip(t, rootfs(m)+victim, 500) },
	"a shortened file": func(t *testing.T, m *rig.Machine) { rig.Check(t, os.Truncate(rootfs(m)+victim, 9)) },
	"a deleted file":   func(t *testing.T, m *rig.Machine) { rig.Check(t, os.Remove(rootfs(m)+victim)) },
	"a closed file":    func(t *testing.T, m *rig.Machine) { rig.Check(t, os.Chmod(rootfs(m)+victim, 0)) },
	"a damaged header": func(t *testing.T, m *rig.Machine) { flip(t, splitFile(m), 600) },
}

func flip(t *testing.T, path string, offset int) {
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	data[(offset+len(data))%len(data)] ^= 1
	rig.Check(t, os.WriteFile(path, data, 0))
}

func splitFile(m *rig.Machine) string {
	return strings.TrimSpace(m.Shell("grep -l KPSPLIT1 " + m.Store + "/store/objects/*"))
}

func unpack(t *testing.T, m *rig.Machine) {
	job, err := m.Client().Unpack(t.Context(), "dev", dbusapi.JobOptions{})
	rig.Check(t, err)
	_, err = job.Wait(t.Context(), nil)
	rig.Check(t, err)
}

func requireMended(t *testing.T, m *rig.Machine, tree string) {
	t.Helper()
	m.Ctl("verify")
	rig.SameTree(t, tree, rootfs(m))
	m.Ctl("gc")
	requireHolds(t, m, "dev", tree)
	if u := usage(m); u.ObjectBytes > fileSize {
		t.Errorf("the store is no longer compact: %+v", u)
	}
}

func TestDamageIsNoticedIsNeverPushedAndIsMendedByAShortPull(t *testing.T) {
	hub, usb, tree := rig.NewHub(t), rig.TempDir(t), version(t, 0)
	publish(t, hub.URL(), tree)
	publish(t, usb, tree)
	viaHub, viaNginx := rig.NewProxy(t, hub.Address), rig.NewProxy(t, rig.NewStaticServer(t, usb).Address)
	sent := func() int64 { return viaHub.Bytes(netproxy.Down) + viaNginx.Bytes(netproxy.Down) }

	m, empty := rig.NewMachine(t), []string{rig.TempDir(t), rig.NewHub(t).URL(), "oci://" + rig.NewRegistry(t).Address + "/envs"}
	m.Ctl("compact")
	m.Ctl("pull", "dev@0", "--remote", usb)

	for name, mishap := range mishaps {
		for _, remote := range []string{usb, "http://" + viaHub.Address(), "http://" + viaNginx.Address()} {
			t.Log(name, remote)
			mishap(t, m)
			m.Try("verify").Expect(3, "is damaged")
			if remote == usb {
				m.Try("export", "dev", "-").Expect(3)
				m.Ctl("gc")
				for _, target := range empty {
					m.Try("push", "dev", "--remote", target).Expect(3, "is damaged")
					m.Try("resolve", "dev", "--remote", target).Expect(1)
				}
			}

			before := sent()
			pulled := rig.JSON[dbusapi.TransferResult](m, "pull", "dev@0", "--remote", remote)
			if bytes := max(sent()-before, int64(pulled.WireBytes)); bytes > fileSize+15_000 {
				t.Errorf("%s from %s: the pull moved %d bytes", name, remote, bytes)
			}
			requireMended(t, m, tree)
		}
	}
}

func TestEveryWayToMendWorksWhateverIsLost(t *testing.T) {
	usb, tree, m := rig.TempDir(t), version(t, 0), rig.NewMachine(t)
	publish(t, usb, tree)
	m.Ctl("compact")
	m.Ctl("pull", "dev@0", "--remote", usb)

	for name, mishap := range map[string]func(){
		"a file":       func() { flip(t, rootfs(m)+victim, 0) },
		"all trees":    func() { rig.RemoveAll(m.Store + "/images") },
		"its files":    func() { rig.RemoveAll(rootfs(m)) },
		"the table":    func() { flip(t, splitFile(m), -120) },
		"the trailer":  func() { flip(t, splitFile(m), -10) },
		"a tar's file": func() { rig.Check(t, os.Remove(splitFile(m))) },
	} {
		for _, mend := range [][]string{{"verify", "--repair"}, {"pull", "dev@0", "--remote", usb}, {"import", tree, "dev"}} {
			t.Log(name, mend)
			mishap()
			m.Try("verify").Expect(3)
			m.Ctl(mend...)
			unpack(t, m) // An import does not.
			requireMended(t, m, tree)
		}
	}
}

// Such a tree is unpacked again from its own files.
func TestAWrongModeIsMendedWithNoRemote(t *testing.T) {
	tree, m := version(t, 0), rig.NewMachine(t)
	m.Ctl("compact")
	m.Ctl("import", tree, "dev")
	unpack(t, m)

	rig.Check(t, os.Chmod(rootfs(m)+victim, 0o777))
	m.Try("verify").Expect(3, victim)
	m.Ctl("verify", "--repair")
	requireMended(t, m, tree)
}

func TestAnUpdateOverADamagedFileIsWhole(t *testing.T) {
	hub, m, trees := rig.NewHub(t), rig.NewMachine(t), []string{version(t, 0), version(t, 1)}
	publish(t, hub.URL(), trees...)
	m.Ctl("compact")
	old := rig.JSON[dbusapi.TransferResult](m, "pull", "dev@0", "--remote", hub.URL()).EnvID

	rig.Check(t, os.Remove(rootfs(m)+victim))
	m.Try("compact", "--undo").Expect(3, victim[1:])
	m.Ctl("compact")
	m.Ctl("pull", "dev@1", "--remote", hub.URL())
	rig.SameTree(t, trees[1], rootfs(m))
	requireHolds(t, m, "dev", trees[1])

	m.Try("verify").Expect(3, old.Short())
	m.Ctl("verify", "--repair")
	requireHolds(t, m, string(old), trees[0])
}
