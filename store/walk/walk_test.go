package walk_test

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/walk"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestAWalkStaysInItsTreeAndNamesClosedFolders(t *testing.T) {
	root := rig.WriteFiles(t, rig.TempDir(t), map[string]string{
		"b/file": "", "a/z": "", "a/B": "", "skipped/file": "", "unreadable/file": "", "unsearchable/file": "",
	})
	rig.Check(t, os.Symlink("b", root+"/link"))
	rig.Check(t, os.Chmod(root+"/unreadable", 0o300))
	rig.Check(t, os.Chmod(root+"/unsearchable", 0o600))
	dir, err := os.Open(root)
	rig.Check(t, err)
	defer dir.Close()

	var seen []string
	rig.Check(t, walk.Below(int(dir.Fd()), func(e walk.Entry) error {
		if errors.Is(e.Closed, fs.ErrPermission) {
			e.Path += " closed"
		}
		if seen = append(seen, e.Path); e.Name == "skipped" {
			return fs.SkipDir
		}
		return nil
	}))
	rig.SameLines(t,
		[]string{"a", "a/B", "a/z", "b", "b/file", "link", "skipped", "unreadable closed", "unsearchable closed"}, seen)
}
