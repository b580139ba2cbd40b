package gcplan

import (
	"slices"
	"testing"
)

type key [32]byte

func TestLayersKeepTheirObjectsAndBasesTheirSnapshots(t *testing.T) {
	base, absent := key{10}, key{11}
	plan := New([]key{{1}, {2}, {3}, {4}, {5}})
	plan.KeepLayer(base)
	plan.KeepLayer(absent)
	plan.KeepObjects(key{5}, key{6})

	// A snapshot may be offered before its base.
	plan.Offer(Layer[key]{Key: key{12}, Objects: []key{{2}}, SnapshotOn: base})
	plan.Offer(Layer[key]{Key: base, Objects: []key{{1}}})
	plan.Offer(Layer[key]{Key: key{13}, Objects: []key{{1}, {3}}})
	plan.Offer(Layer[key]{Key: key{14}, Objects: []key{{4}}, SnapshotOn: key{13}})

	if orphans := plan.OrphanedObjects(); !slices.Equal(orphans, []key{{3}, {4}}) {
		t.Errorf("the orphans are %v", orphans)
	}
	if plan.Lacks(base) || !plan.Lacks(absent) {
		t.Error("it does not tell which needed layer is missing")
	}
}
