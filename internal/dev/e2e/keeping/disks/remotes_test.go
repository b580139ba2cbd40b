package disks_test

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func importSample(t *testing.T, m *rig.Machine) {
	m.Ctl("import", rig.WriteFiles(t, rig.TempDir(t), map[string]string{"file": "content"}), "dev")
}

func TestAPushNeverLandsInAnEmptyMountPoint(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	importSample(t, m)
	rig.WriteFiles(t, m.Home, map[string]string{"bundle.json": string(rig.BundleDescriptor("app", "1.0.0"))})

	// The remote is a folder on the disk, or the disk itself.
	for _, remote := range []string{m.Path("disk/karapace"), m.Path("disk")} {
		unmount := mount(t, m, "mount -t tmpfs disk disk")
		m.Ctl("push", "dev", "--remote", remote)
		unmount()

		for _, command := range [][]string{
			{"push", "dev"}, {"pull", "dev"}, {"resolve", "dev"}, {"remote", "prune", remote},
			{"bundle", "push", "bundle.json"}, {"bundle", "pull", "app", "out.json"},
		} {
			if command[0] != "remote" {
				command = append(command, "--remote", remote)
			}
			m.Try(command...).Expect(1, "was there before and is gone", "remote init")
		}
		rig.Equal(t, m.Shell("ls -A disk"), "")
	}

	m.Ctl("remote", "init", m.Path("disk"))
	m.Ctl("push", "dev", "--remote", m.Path("disk"))
}
