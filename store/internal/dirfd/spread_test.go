package dirfd_test

import (
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/internal/dirfd"
)

func TestSpreadAndRemoveLargeReachAllOfATreeAndFollowNoLink(t *testing.T) {
	files := map[string]string{"outside/kept": ""}
	for n := range 300 {
		files[fmt.Sprint("tree/", n%7, "/", n%50, "/", n)] = ""
	}
	root := rig.WriteFiles(t, rig.TempDir(t), files)
	rig.Check(t, os.Symlink("../outside", root+"/tree/link"))
	rig.Check(t, os.Chmod(root+"/tree/3", 0o500))
	dir, err := os.Open(root)
	rig.Check(t, err)
	defer dir.Close()

	var visited atomic.Int64
	rig.Check(t, dirfd.Spread(int(dir.Fd()), func(int, string, fs.FileMode) { visited.Add(1) }))
	rig.Equal(t, int(visited.Load()), len(files)+1)

	rig.Check(t, os.Chmod(root+"/tree/4", 0))
	rig.Check(t, dirfd.RemoveLarge(int(dir.Fd()), "tree"))
	rig.Check(t, dirfd.RemoveLarge(int(dir.Fd()), "missing"))
	left, err := dirfd.Names(int(dir.Fd()))
	rig.Check(t, err)
	rig.SameLines(t, []string{"outside"}, left)
	_, err = os.Stat(root + "/outside/kept")
	rig.Check(t, err)
}
