package dirfd_test

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/internal/dirfd"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestNothingLeavesTheTreeThroughALink(t *testing.T) {
	outside := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"precious": "text"})
	tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"shut/inside": "text"})
	rig.Check(t, os.Symlink(outside, tree+"/link"))
	rig.Check(t, os.Chmod(tree+"/shut", 0))
	root, err := dirfd.Open(unix.AT_FDCWD, tree)
	rig.Check(t, err)
	defer unix.Close(root)

	if _, err := dirfd.Walk(root, []string{"link"}); err == nil {
		t.Error("Walk followed the link")
	}

	rig.Check(t, dirfd.Clear(root))
	names, err := dirfd.Names(root)
	rig.Check(t, err)
	rig.Equal(t, len(names), 0)
	_, err = os.Stat(outside + "/precious")
	rig.Check(t, err)
}
