// Package podman_test imports what a real container engine writes. It keeps root,
// since podman without it needs a range of user ids.
package podman_test

import (
	"os"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}, KeepRoot: true}))
}

// podman's export is docker's, and needs no engine. The mounts keep its state off the machine.
const exportAndSave = `set -e
for dir in /run /dev/shm /var/lib; do mount -t tmpfs private $dir; done
podman() { command podman --storage-driver vfs --events-backend none --cgroup-manager cgroupfs "$@"; }
tar c --xattrs -C tree . | podman import -q - localhost/dev:1
podman export -o export.tar $(podman create --network none localhost/dev:1 true)
podman save -q -o saved.tar localhost/dev:1
`

func TestAnExportedContainerAndItsImageGiveTheTreesOwnID(t *testing.T) {
	rig.Require(t, "podman")
	if os.Geteuid() != 0 {
		rig.Unavailable(t, "podman is only set up for root")
	}
	m := rig.NewMachine(t)
	rig.WriteFiles(t, m.Home, map[string]string{"script": exportAndSave, "tree/.dockerenv": "", "tree/usr/bin/su": "program", "tree/home/user/日本語": "text"})
	m.Shell(`cd tree; mkdir dev; mknod dev/null c 1 3; ln -s usr/bin bin; ln usr/bin/su usr/bin/also
		chown -R 1000:1000 home/user; chmod 4755 usr/bin/su; cd ..; unshare --mount sh script`)
	want := rig.JSON[dbusapi.ImportResult](m, "import", "tree", "dev").EnvID
	for _, source := range []string{"export.tar", "docker-archive:saved.tar"} {
		m.Try("import", source, "dev").Expect(0, want.Short(), "left out: 1 device")
	}
}
