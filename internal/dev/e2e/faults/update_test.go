package faults_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// outdated is a user who has a layer and changes on the version before the remote's.
type outdated struct{ rig.Desk }

func newOutdated(t *testing.T, m *rig.Machine) outdated {
	author, user := rig.NewMachine(t), outdated{rig.Desk{Machine: m, T: t}}
	publish := func(n int) {
		author.Ctl("import", tree(t, 0, n), "dev")
		author.Ctl("push", "dev", "--remote", author.Path("usb"))
	}

	publish(0)
	m.Ctl("pull", "dev", "--remote", author.Path("usb"))
	rig.WriteFiles(t, user.upper(), map[string]string{"committed": string(rig.Noise(1, 20_000))})
	m.Ctl("commit", "dev", "--as", "dev")
	rig.WriteFiles(t, user.upper(), map[string]string{"loose": string(rig.Noise(2, 20_000))})
	publish(1)
	return user
}

func (u outdated) upper() string {
	return u.Store + "/env/" + string(u.Inspect("dev").EnvID) + "/upper"
}

// state is the version, its changes, and the length of its history.
func (u outdated) state() string {
	versions := rig.JSON[[]dbusapi.Version](u.Machine, "log", "dev")
	return fmt.Sprint(versions[0].EnvID, len(versions), rig.DescribeTree(u.T, u.upper()))
}

func (u outdated) requireWorkOn(version string) {
	u.T.Helper()
	out := rig.TempDir(u.T) + "/out"
	u.Ctl("export", "dev", out)

	for path, want := range map[string]string{
		out + "/version": version, out + "/committed": string(rig.Noise(1, 20_000)), u.upper() + "/loose": string(rig.Noise(2, 20_000)),
	} {
		if got, err := os.ReadFile(path); err != nil || string(got) != want {
			u.T.Fatalf("%s is wrong: %v", path, err)
		}
	}
}

func TestAnUpdateOrARollbackOnAFullDiskChangesNothing(t *testing.T) {
	t.Parallel()
	m, disk := rig.NewBareMachine(t), smallDisk(t)
	m.Store = disk.Path + "/store"
	m.StartBus()
	m.StartDaemon("--store", m.Store)
	user := newOutdated(t, m)

	for _, step := range [][2]string{{"update", "0 1"}, {"rollback", "0 0"}, {"update", "0 1"}} {
		before, failures := user.state(), 0
		for pages := 0; ; pages += 1 + pages/4 {
			disk.Leave(pages)
			result := m.Try(step[0], "dev")
			if result.Status == 0 {
				break
			}

			failures++
			result.Expect(1, "make room")
			rig.Equal(t, user.state(), before)
			rig.Equal(t, m.Shell("find "+m.Store+"/store/{wal,staging} -mindepth 1"), "")
		}
		if failures == 0 {
			t.Errorf("%s worked on a full disk, so nothing was tested", step[0])
		}

		rig.Check(t, os.Remove(disk.Path+"/ballast"))
		m.Ctl("verify")
		user.requireWorkOn(step[1])
	}
}

func TestAScheduledUpdateOnAFullDiskChangesNothingAndKeepsNobodyOut(t *testing.T) {
	t.Parallel()
	m, disk := rig.NewBareMachine(t), smallDisk(t)
	m.Store = disk.Path + "/store"
	m.StartBus()
	m.StartDaemon("--store", m.Store)
	user, client := newOutdated(t, m), m.Client()
	before := user.state()

	// session is what a client does to start one.
	session := func() *os.File {
		job, err := client.Unpack(t.Context(), "dev", dbusapi.JobOptions{})
		rig.Check(t, err)
		_, err = job.Wait(t.Context(), nil)
		rig.Check(t, err)
		lock, _, err := client.Lease(t.Context(), "dev", dbusapi.LeaseOptions{})
		rig.Check(t, err)
		return lock
	}

	lock := session()
	m.Ctl("update", "dev", "--download")
	disk.Leave(0)
	m.Try("update", "dev", "--when-stopped").Expect(1, "make room")
	rig.Equal(t, user.Inspect("dev").UpdateScheduled, false)

	rig.Check(t, os.Remove(disk.Path+"/ballast"))
	m.Ctl("update", "dev", "--when-stopped")
	disk.Leave(4) // That is room for a session's state, and not for the user's work.
	rig.Check(t, lock.Close())
	rig.Check(t, client.Settle(t.Context(), user.Inspect("dev").EnvID))

	lock = session()
	rig.Equal(t, user.state(), before)
	m.Try("inspect", "dev").Expect(0, "no space left")
	rig.Check(t, lock.Close())

	rig.Check(t, os.Remove(disk.Path+"/ballast"))
	m.Ctl("update", "dev", "--stop")
	user.requireWorkOn("0 1")
}

// whileDamaged flips a bit in each of the store's tars and trees that has some content, for as long as try runs.
func (u outdated) whileDamaged(content []byte, try func()) {
	paths, err := filepath.Glob(u.Store + "/store/objects/*")
	rig.Check(u.T, err)
	unpacked, err := filepath.Glob(u.Store + "/images/*/rootfs/dir*/*")
	rig.Check(u.T, err)

	for _, path := range append(paths, unpacked...) {
		data, err := os.ReadFile(path)
		rig.Check(u.T, err)
		at := strings.Index(string(data), string(content))
		if at < 0 {
			continue
		}

		flip := func() {
			data[at] ^= 1
			rig.Check(u.T, os.WriteFile(path, data, 0))
		}
		flip()
		defer flip()
	}
	try()
}

func TestAnUpdateCarriesNoDamageAndOutlivesADamagedHistory(t *testing.T) {
	t.Parallel()
	user := newOutdated(t, rig.NewMachine(t))
	before := user.state()

	// The user's own layer, and then the old base.
	for _, content := range [][]byte{rig.Noise(1, 20_000), rig.Noise(100, 40_000)} {
		user.whileDamaged(content, func() { user.Try("update", "dev").Expect(3, "dev is as it was", "verify") })
		rig.Equal(t, user.state(), before)
	}

	rig.Check(t, os.Truncate(user.Store+"/history/names/dev.json", 100))
	user.Ctl("update", "dev")
	user.requireWorkOn("0 1")
	user.Ctl("rollback", "dev")
	user.requireWorkOn("0 0")
}

func TestARollbackToADamagedVersionChangesNothing(t *testing.T) {
	t.Parallel()
	user := newOutdated(t, rig.NewMachine(t))
	user.Ctl("update", "dev")
	before := user.state()

	// Trees are a cache, so the earlier version has to come from its tars.
	rig.RemoveAll(user.Store + "/images")
	rig.Check(t, os.MkdirAll(user.Store+"/images", 0o700))
	user.whileDamaged(rig.Noise(1, 20_000), func() { user.Try("rollback", "dev").Expect(3) })
	rig.Equal(t, user.state(), before)
}
