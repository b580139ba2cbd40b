package dirremote_test

import (
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/dirremote"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

// newRoot returns the path of a remote that does not exist yet.
func newRoot(t *testing.T) string { return filepath.Join(rig.TempDir(t), "remote") }

func TestADirectoryConforms(t *testing.T) {
	start := func(t *testing.T) remotetest.Ends {
		dial := dirremote.Dialer(newRoot(t))
		return remotetest.Ends{Write: dial, Read: dial}
	}
	remotetest.Run(t, remotetest.Subject{Start: start, Compresses: true, Deltas: true, MergesSnapshots: true})
}
