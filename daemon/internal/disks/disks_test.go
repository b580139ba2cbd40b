package disks

import (
	"errors"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestAnEmptyMountPointIsNoPlaceForANewStore(t *testing.T) {
	config, mountPoint := t.TempDir(), t.TempDir()
	root := mountPoint + "/karapace"
	rig.Check(t, Check(config, root))

	// As Remember would have noted it while the disk was mounted.
	rig.Check(t, os.Mkdir(config+"/disks", 0o700))
	rig.Check(t, os.Symlink(mountPoint, recordPath(config, root+"/store")))
	if err := Check(config, root); !errors.Is(err, store.ErrNotFound) {
		t.Fatalf("an absent store gave %v", err)
	}

	rig.WriteFiles(t, root, map[string]string{"store/version": "copied here since"})
	rig.Check(t, Check(config, root))
}
