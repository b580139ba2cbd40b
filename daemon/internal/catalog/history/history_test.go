package history

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestEachRollbackGoesFurtherBack(t *testing.T) {
	var record Record
	step := func(event Event, id byte, wantPrevious byte) {
		t.Helper()
		record.Add(Version{ID: store.EnvID{id}, Event: event})
		if previous, _ := record.Previous(); previous.ID[0] != wantPrevious {
			t.Fatalf("after %s to %d, a rollback goes to %d", event, id, previous.ID[0])
		}
	}

	step(Pulled, 1, 0)
	step(Updated, 2, 1)
	step(Updated, 3, 2)
	step(RolledBack, 2, 1)
	step(RolledBack, 1, 0)
	step(Updated, 3, 1)
}

func TestOnlyWorkThatAPullLeftBehindIsBypassed(t *testing.T) {
	var record Record
	for i, event := range []Event{Pulled, Pulled, Committed, Pulled, RolledBack} {
		record.Add(Version{ID: store.EnvID{byte(i + 1)}, Event: event})
	}

	if got := record.Bypassed(); len(got) != 2 || got[0].Number != 1 || got[1].Number != 3 {
		t.Fatalf("%+v", got)
	}

	record.Add(Version{ID: store.EnvID{5}, Event: Updated, Carried: []store.EnvID{{1}}})
	if got := record.Bypassed(); len(got) != 1 || got[0].Number != 3 {
		t.Fatalf("after one was carried: %+v", got)
	}
}

func TestANameFollowsItsTagThroughBuilds(t *testing.T) {
	var record Record
	link := Link{Tag: Tag{Remote: "https://team", Ref: "dev@latest"}, ID: store.EnvID{1}, Signer: "lead"}
	step := func(version Version, want string) {
		t.Helper()
		record.Add(version)
		_, aside, found := record.Follows()
		rig.Equal(t, fmt.Sprint(aside, found), want)
	}

	step(Version{ID: store.EnvID{1}, Event: Pulled, Links: []Link{link}}, "false true")
	step(Version{ID: store.EnvID{2}, Event: Built}, "true true")
	step(Version{ID: store.EnvID{9}, Content: store.EnvID{1}, Event: Built}, "false true")
	step(Version{ID: store.EnvID{3}, Event: Imported}, "false false")

	// None of those ends its demand for a signature.
	rig.Equal(t, errors.Is(record.RefuseUnsigned(Link{ID: store.EnvID{4}}), store.ErrIntegrity), true)
	rig.Check(t, record.RefuseUnsigned(Link{ID: store.EnvID{4}, Signer: "deputy"}))
}

func TestAPrivateLayerIsFoundInAllThatCameOfIt(t *testing.T) {
	version := func(id byte, event Event, own int, carried byte, layers ...byte) Version {
		v := Version{ID: store.EnvID{id}, Event: event, OwnLayers: own, Links: []Link{{}}}
		for _, layer := range layers {
			v.Layers = append(v.Layers, store.LayerKey{layer})
		}
		if carried > 0 {
			v.Carried = []store.EnvID{{carried}}
		}
		return v
	}
	clean := Record{Versions: []Version{version(1, Committed, 1, 0, 10, 11), version(2, Updated, 1, 1, 20, 21)}}
	mixed := Record{Versions: []Version{version(3, Committed, 1, 0, 10, 12), version(4, Built, 2, 3, 30, 31, 32)}}
	heir := Record{Versions: []Version{version(5, Committed, 3, 0, 30, 31, 32, 33), version(6, Updated, 1, 5, 40, 41)}}
	found := func() string {
		var layers []int
		for key := range PrivateLayers([]Record{heir, clean, mixed}) {
			layers = append(layers, int(key[0]))
		}
		slices.Sort(layers)
		return fmt.Sprint(layers)
	}

	rig.Equal(t, found(), "[32 41]")
	heir.Vetted = []store.LayerKey{{41}}
	rig.Equal(t, found(), "[32]")
}
