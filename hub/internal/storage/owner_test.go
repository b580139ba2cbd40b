package storage

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// linkedTo returns a data directory whose blobs are in a folder that others can reach too.
func linkedTo(t *testing.T, blobs string) Options {
	options := Options{Dir: rig.TempDir(t), MaxBlob: 1 << 20}
	rig.Check(t, mustOpen(t, options).Close())
	rig.Check(t, os.Symlink(blobs, filepath.Join(options.Dir, contentDir)))
	return options
}

func mustOpen(t *testing.T, options Options) *Store {
	t.Helper()

	s, err := Open(t.Context(), options)
	rig.Check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %q", err, text)
	}
}

func expectRefusal(t *testing.T, options Options, text string) {
	t.Helper()
	_, err := Open(t.Context(), options)
	expectError(t, err, text)
}

// copyIndex overwrites the target in place, as rolling back to a snapshot does.
func copyIndex(t *testing.T, from, to string) {
	data, err := os.ReadFile(filepath.Join(from, indexFile))
	rig.Check(t, err)
	rig.Check(t, os.WriteFile(filepath.Join(to, indexFile), data, 0o600))
}

func TestABlobStoreBelongsToOneIndex(t *testing.T) {
	blobs := rig.TempDir(t)
	live, other := linkedTo(t, blobs), linkedTo(t, blobs)
	rig.Check(t, mustOpen(t, live).Close())

	expectRefusal(t, other, "belongs to another index")
	copyIndex(t, live.Dir, other.Dir)
	expectRefusal(t, other, "belongs to another index")

	running := mustOpen(t, live)
	other.TakeOver = true
	mustOpen(t, other)

	_, err := running.Collect(t.Context(), nil, false)
	expectError(t, err, "belongs to another index")
	expectError(t, running.RenewOwnership(t.Context()), "belongs to another index")
}

func TestASnapshotOfTheIndexFallsBehind(t *testing.T) {
	live, snapshot := linkedTo(t, rig.TempDir(t)), rig.TempDir(t)
	rig.Check(t, mustOpen(t, live).Close())
	copyIndex(t, live.Dir, snapshot)

	s := mustOpen(t, live)
	marker, err := s.files.readOwner(t.Context())
	rig.Check(t, err)
	rig.Check(t, s.RenewOwnership(t.Context()))

	// A hub that was killed between its two writes still owns the blobs.
	rig.Check(t, s.files.writeOwner(t.Context(), marker))
	rig.Check(t, s.RenewOwnership(t.Context()))
	rig.Check(t, s.Close())

	copyIndex(t, snapshot, live.Dir)
	expectRefusal(t, live, "belongs to another index")
}

func TestAnIndexNoticesThatItsBlobStoreIsGone(t *testing.T) {
	blobs := rig.TempDir(t)
	live := linkedTo(t, blobs)
	rig.Check(t, mustOpen(t, live).Close())

	rig.Check(t, os.Remove(filepath.Join(blobs, ownerFile)))
	expectRefusal(t, live, "is not the blob store that this index had")
}

// Release 0.1.0 wrote no marker.
func TestANewIndexKeepsOffUnmarkedBlobs(t *testing.T) {
	old := mustOpen(t, Options{Dir: rig.TempDir(t), MaxBlob: 1 << 20})
	_, err := old.PutBytes(t.Context(), SHA256, []byte("in use"))
	rig.Check(t, err)

	expectRefusal(t, linkedTo(t, filepath.Join(old.options.Dir, contentDir)), "belongs to another index")
}

func TestOnlyItsOwnerCanReadTheIndex(t *testing.T) {
	options := Options{Dir: rig.TempDir(t)}
	rig.Check(t, os.Chmod(options.Dir, 0o755))

	// The second round opens an index with the mode that release 0.1.0 gave it.
	for range 2 {
		s := mustOpen(t, options)
		for _, suffix := range []string{"", "-wal", "-shm"} {
			info, err := os.Stat(filepath.Join(options.Dir, indexFile+suffix))
			rig.Check(t, err)
			rig.Equal(t, info.Mode().Perm(), 0o600)
		}

		rig.Check(t, s.Close())
		rig.Check(t, os.Chmod(filepath.Join(options.Dir, indexFile), 0o644))
	}
}

func FuzzMarker(f *testing.F) {
	f.Add(identity{"ID", "sqlite file 7 created 9", 3}.marker())
	f.Add([]byte("karapace-hub index \"ID"))

	f.Fuzz(func(t *testing.T, marker []byte) {
		parsed := parseMarker(marker)
		rig.Equal(t, parseMarker(parsed.marker()), parsed)
	})
}
