package session

import (
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func openFolder(t *testing.T) (Folder, string) {
	// Longer than a socket's path may be.
	dir := t.TempDir() + "/" + strings.Repeat("long", 40)
	rig.Check(t, os.Mkdir(dir, 0o700))
	folder, err := OpenFolder(dir)
	rig.Check(t, err)
	t.Cleanup(folder.Close)

	return folder, dir
}

func TestOnlyOneHasTheOverlayAndTheNextCleansUp(t *testing.T) {
	folder, dir := openFolder(t)
	first, err := folder.Claim(t.Context())
	rig.Check(t, err)
	listener, err := Listen(folder.path(socketFile))
	rig.Check(t, err)

	second, err := folder.Claim(t.Context())
	rig.Check(t, err)
	rig.Equal(t, second, nil)

	_, _ = first.Close(), listener.Close()
	rig.Equal(t, WasKilled(dir), true)
	second, err = folder.Claim(t.Context())
	rig.Check(t, err)
	rig.Check(t, second.Close())
	rig.Equal(t, WasKilled(dir), false)
}

func TestAnotherProcessWithTheKeepersIDIsNotTheKeeper(t *testing.T) {
	folder, dir := openFolder(t)
	folder.recordKeeper(os.Getpid())
	_, alive := folder.Keeper()
	rig.Equal(t, alive, true)

	record, err := os.ReadFile(dir + "/" + recordFile)
	rig.Check(t, err)
	rig.WriteFiles(t, dir, map[string]string{recordFile: strings.Replace(string(record), " ", " 9", 1)})
	_, alive = folder.Keeper()
	rig.Equal(t, alive, false)
}
