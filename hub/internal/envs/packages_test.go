package envs_test

import (
	"fmt"
	"testing"

	"karapace.org/karapace/hub/internal/envs/summary"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestWithoutKnownRecordsTheManifestNamesThePackages(t *testing.T) {
	h := start(t, storage.Options{})
	e := originals("id", "a tree of openSUSE")
	e.Manifest.SystemPackages = []string{"clang", "git"}
	e.Metadata.ManifestHash = store.Sum(e.Manifest.Encode())
	h.Push(e, "dev")

	packages, err := summary.Source{Store: h.store}.Packages(t.Context(), "dev", e.Metadata.ID)
	rig.Check(t, err)
	rig.Equal(t, fmt.Sprint(packages), "[{clang } {git }]")
}
