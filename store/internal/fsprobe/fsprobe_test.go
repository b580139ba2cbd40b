package fsprobe_test

import (
	"os"
	"testing"

	"karapace.org/karapace/store/internal/fsprobe"
)

// Disks that do lack something are tested in internal/dev/e2e/keeping/disks.
func TestALinuxDiskLacksNothingAndKeepsNoTraceOfTheProbe(t *testing.T) {
	dir := t.TempDir()
	if missing := fsprobe.Lacks(dir); missing != nil {
		t.Errorf("it is said to lack %q", missing)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}
