package owners

import (
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/layertar"
)

// Changing an owner takes a range of ids, so that is tested in internal/dev/e2e/sessions.

func TestListCountsOnlyIfWholeAndForThisFolder(t *testing.T) {
	file, paths := t.TempDir()+"/list", []string{"a", "caf\xe9/b\n"}
	rig.Check(t, writeList(file, "token", paths))
	if got, ok := readList(file, "token"); !ok || !slices.Equal(got, paths) {
		t.Fatalf("got %q, %t", got, ok)
	}
	if _, ok := readList(file, "other"); ok {
		t.Error("another folder's list was taken")
	}

	whole, err := os.ReadFile(file)
	rig.Check(t, err)
	for size := range len(whole) {
		rig.Check(t, os.WriteFile(file, whole[:size], 0o600))
		if _, ok := readList(file, "token"); ok {
			t.Errorf("the list was taken when cut to %d bytes", size)
		}
	}
}

func TestOnlyFilesWithAnOwnerAreCopied(t *testing.T) {
	lower := rig.WriteFiles(t, t.TempDir(), map[string]string{"var/db/rows": "rows", "var/plain": ""})
	if err := unix.Setxattr(lower+"/var/db/rows", layertar.OwnerAttributeName, []byte(layertar.OwnerAttribute(70, 71)), 0); err != nil {
		t.Skip("the temporary folder has no extended attributes:", err)
	}
	rig.Check(t, os.Link(lower+"/var/db/rows", lower+"/var/db/twin"))
	rig.Check(t, os.Chmod(lower+"/var/db", 0o750))

	copies := t.TempDir() + "/0"
	paths, err := ensureCopies(copies, lower, 0)
	rig.Check(t, err)
	rig.SameLines(t, []string{"var/db/rows", "var/db/twin"}, slices.Sorted(slices.Values(paths)))
	rig.Check(t, os.Remove(lower+"/var/plain"))
	rig.SameTree(t, lower, copies)

	paths, err = ensureCopies(copies+"-70", lower, 70)
	rig.Check(t, err)
	rig.Equal(t, len(paths), 0)
}
