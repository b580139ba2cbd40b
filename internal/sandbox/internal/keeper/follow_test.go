package keeper

import (
	"os"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// systemd-resolved replaces the file that /etc/resolv.conf is a link to.
func TestWatchFollowsALink(t *testing.T) {
	dir := rig.WriteFiles(t, t.TempDir(), map[string]string{"etc/hosts": "", "run/stub.conf": "old", "next": "new"})
	rig.Check(t, os.Symlink("../run/stub.conf", dir+"/etc/resolv.conf"))

	var seen atomic.Bool
	watch := watchFiles(func() {
		if content, _ := os.ReadFile(dir + "/etc/resolv.conf"); string(content) == "new" {
			seen.Store(true)
		}
	})
	if watch.fd < 0 {
		t.Skip("this user has no inotify instance left")
	}
	watch.addChain(dir + "/etc/resolv.conf")

	rig.Check(t, os.Rename(dir+"/next", dir+"/run/stub.conf"))
	rig.Eventually(t, "the change", seen.Load)
}
