package disks_test

import (
	"fmt"
	"os"
	"sync"
	"testing"

	"karapace.org/karapace/dbusapi"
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

// sftpServer is what sshfs runs in place of ssh, so no network is used.
const sftpServer = `#!/bin/sh
for server in /usr/lib/openssh/sftp-server /usr/libexec/openssh/sftp-server /usr/lib/ssh/sftp-server; do
	[ -x $server ] && exec $server
done`

// Each mount keeps its locks to itself, as on two machines.
func TestNoTagIsLostBetweenTwoMountsOfAShare(t *testing.T) {
	t.Parallel()
	const pushesEach = 20
	share := rig.TempDir(t)
	machines := []*rig.Machine{rig.NewMachine(t), rig.NewMachine(t)}
	for _, m := range machines {
		rig.Check(t, os.WriteFile(m.Path("ssh"), []byte(sftpServer), 0o755))
		mount(t, m, "sshfs -o ssh_command=$PWD/ssh share:"+share+" disk >/dev/null 2>&1", "sshfs")
		importSample(t, m)
		m.Ctl("push", "dev", "--remote", m.Path("disk"))
	}

	results := make([]rig.Result, 2*pushesEach)
	var pushers sync.WaitGroup
	for i := range results {
		m := machines[i%2]
		pushers.Go(func() { results[i] = m.Try("push", "dev", "--tag", fmt.Sprint("dev@", i), "--remote", m.Path("disk")) })
	}
	pushers.Wait()

	for _, result := range results {
		result.Expect(0)
	}
	rig.Equal(t, len(rig.JSON[[]dbusapi.Tag](machines[0], "remote", "tags", share)), 1+len(results))
}
