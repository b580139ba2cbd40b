package summary

import (
	"testing"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestAnUpdateCostsTheDeltaOnlyIfItStartsFromTheOldVersion(t *testing.T) {
	object := func(name, base string) holdings.Holding {
		return holdings.Holding{
			Entry: holdings.ObjectEntry(store.Sum([]byte(name)), storage.Blob{Size: 1000}),
			Facts: holdings.Facts{DeltaBase: store.Sum([]byte(base)), DeltaSize: 10},
		}
	}

	old := []holdings.Holding{object("shared", ""), object("old", "")}
	now := []holdings.Holding{object("shared", ""), object("new", "old"), object("added", "elsewhere")}
	rig.Equal(t, updateSize(now, old), 1010)
}
