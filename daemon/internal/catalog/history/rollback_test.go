package history

import (
	"fmt"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestARollbackWithWorkGoesOnFromTheVersionThatItRestores(t *testing.T) {
	var record Record
	for id := range byte(4) {
		record.Add(Version{ID: store.EnvID{id + 1}, Event: Updated})
	}

	// With other work on it, each has an id that no earlier version had.
	for _, restores := range []int{3, 2, 1} {
		record.Add(Version{ID: store.EnvID{9, byte(restores)}, Event: RolledBack, Restores: restores})
		previous, found := record.Previous()
		rig.Equal(t, previous.Number, restores-1)
		rig.Equal(t, found, restores > 1)
	}

	// Version 5 restored version 3 in its turn.
	record.Add(Version{ID: store.EnvID{10}, Event: RolledBack, Restores: 5})
	previous, _ := record.Previous()
	rig.Equal(t, previous.Number, 2)
}

func TestAVersionIsForsakenUntilItsWorkIsCarriedOrItReturns(t *testing.T) {
	var record Record
	step := func(event Event, id byte, want string, carried ...store.EnvID) {
		t.Helper()
		record.Add(Version{ID: store.EnvID{id}, Event: event, Carried: carried})
		var ids []int
		for _, version := range record.Forsaken() {
			ids = append(ids, int(version.ID[0]))
		}
		rig.Equal(t, fmt.Sprint(ids), want)
	}

	step(Pulled, 1, "[]")
	step(Pulled, 2, "[]")
	step(RolledBack, 1, "[2]")
	step(RolledBack, 2, "[1]")
	step(Updated, 3, "[1]", store.EnvID{2})
	step(Updated, 4, "[]", store.EnvID{1}, store.EnvID{3})
}
