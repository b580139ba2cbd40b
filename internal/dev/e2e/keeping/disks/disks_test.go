// Package disks_test covers real disks that are not like Linux's own. It keeps root, in order to mount them.
package disks_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}, KeepRoot: true}))
}

// mount runs a script that mounts something on the machine's folder "disk", and returns how to unmount it.
func mount(t *testing.T, m *rig.Machine, script string, tools ...string) (unmount func()) {
	t.Helper()
	for _, tool := range tools {
		rig.Require(t, tool)
	}
	if os.Geteuid() != 0 {
		rig.Unavailable(t, "only root can mount a disk")
	}

	rig.Check(t, os.MkdirAll(m.Path("disk"), 0o755))
	if result := rig.Run(t, m.Command("sh", "-ec", script)); result.Status != 0 {
		rig.Unavailable(t, "cannot mount the disk: "+result.Stderr)
	}
	unmount = func() { _ = exec.Command("umount", "--lazy", m.Path("disk")).Run() }
	t.Cleanup(unmount)
	return unmount
}

func TestADiskThatIgnoresCaseLosesNoFile(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	mount(t, m, "truncate -s 8M image; mkntfs -qFf image; lowntfs-3g -o ignore_case image disk", "mkntfs", "lowntfs-3g")

	for i, names := range [][2]string{{"a_X.h", "a_x.h"}, {"Make/one", "make/two"}, {"Ä", "ä"}} {
		m.Ctl("import", rig.WriteFiles(t, rig.TempDir(t), map[string]string{names[0]: "1", names[1]: "2"}), "dev")
		first, _, _ := strings.Cut(names[0], "/")
		second, _, _ := strings.Cut(names[1], "/")
		m.Try("export", "dev", fmt.Sprint("disk/out", i)).Expect(1, `"`+first+`"`, `"`+second+`"`, "letter case")
	}
	rig.Equal(t, m.Shell("ls -A disk"), "")

	// A later layer may replace a file, and may not replace its twin.
	m.Ctl("import", rig.WriteFiles(t, rig.TempDir(t), map[string]string{"Readme": "old"}), "dev")
	upper := m.Store + "/env/" + rig.JSON[struct {
		ID string `json:"env_id"`
	}](m, "inspect", "dev").ID + "/upper"
	rig.WriteFiles(t, upper, map[string]string{"Readme": "new"})
	m.Ctl("commit", "dev", "--as", "replaced")
	rig.Equal(t, m.Shell("karapacectl export -q replaced disk/good >&2; cat disk/good/*"), "new")
	rig.WriteFiles(t, upper, map[string]string{"readme": "twin"})
	m.Ctl("commit", "dev", "--as", "twins")
	m.Try("export", "twins", "disk/twins").Expect(1, `"Readme"`, `"readme"`)

	m.Try("list", "--store", m.Path("disk/store")).Expect(2, "letter case")
}

func TestAStoreOnExFATSaysWhatItLacks(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	// A loop device that is detached while in use goes with its mount.
	mount(t, m, `truncate -s 8M image; mkfs.exfat image; device=$(losetup --find --show image)
		trap 'losetup --detach $device' EXIT; mount.exfat-fuse $device disk`, "mkfs.exfat", "mount.exfat-fuse", "losetup")

	m.Try("list", "--store", m.Path("disk/store")).Expect(2, "no symbolic links", "no hard links", "ext4")
}

func TestAnEmptyMountPointIsNoNewStore(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	unmount := mount(t, m, "mount -t tmpfs disk disk")
	m.Store = m.Path("disk/karapace")
	m.StartDaemon("--store", m.Store).Stop(syscall.SIGTERM)

	// On its disk, a store that was deleted starts again.
	rig.RemoveAll(m.Store)
	m.StartDaemon("--store", m.Store).Stop(syscall.SIGTERM)

	unmount()
	m.Try("list", "--store", m.Store).Expect(1, "not mounted", "start afresh")
	rig.Equal(t, m.Shell("find disk -name version"), "")
	m.Shell("rm .config/karapace/disks/*")
	m.Ctl("list", "--store", m.Store)
}
