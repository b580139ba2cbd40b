package diskusage_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/internal/diskusage"
)

func TestASharedFileIsUsedOnceAndFreedWithItsLastName(t *testing.T) {
	dir := rig.WriteFiles(t, t.TempDir(), map[string]string{"old/shared": "1234567890", "old/own": "1", "new/own": "12"})
	rig.Check(t, os.Link(dir+"/old/shared", dir+"/new/shared"))

	var used, freed diskusage.Meter
	rig.Equal(t, used.UsedBy(dir+"/old"), 11)
	rig.Equal(t, used.UsedBy(dir+"/new"), 2)
	rig.Equal(t, freed.FreedBy(dir+"/old"), 1)
	rig.Equal(t, freed.FreedBy(dir+"/new"), 12)

	rig.Equal(t, diskusage.SharesFiles(dir+"/new"), true)
	rig.Equal(t, diskusage.SharesFiles(dir), false)
}
