package storage_test

import (
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

// Cached streams go by that time, so one that was made from a damaged file must not outlive its repair.
func TestAnUploadIsLaterThanAllThatCameBeforeIt(t *testing.T) {
	t.Parallel()
	s, err := storage.Open(t.Context(), storage.Options{Dir: rig.TempDir(t), MaxBlob: 1 << 20})
	rig.Check(t, err)
	defer s.Close()

	for range 20 {
		before := time.Now()
		blob, err := s.PutBytes(t.Context(), storage.BLAKE3, []byte("the same each time"))
		rig.Check(t, err)

		uploaded, err := s.UploadedAt(t.Context(), blob)
		rig.Check(t, err)
		if uploaded.Before(before) {
			t.Fatalf("an upload that began at %v has the time %v", before, uploaded)
		}
	}
}
