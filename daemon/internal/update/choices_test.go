package update

import (
	"errors"
	"fmt"
	"testing"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

// recordOf returns a history in which the n-th event brought the version whose id begins with n.
func recordOf(events ...history.Event) history.Record {
	record := history.Record{Name: "dev"}
	for i, event := range events {
		record.Add(history.Version{ID: store.EnvID{byte(i + 1)}, Event: event})
	}
	return record
}

func TestARollbackGoesToAnEarlierVersionOrNowhere(t *testing.T) {
	record := recordOf(history.Pulled, history.Updated, history.Updated)
	for which, want := range map[string]int{"": 2, "1": 1, "010000": 1} {
		target, err := rollbackTarget(record, which)
		rig.Check(t, err)
		rig.Equal(t, target.Number, want)
	}

	_, err := rollbackTarget(record, "3")
	rig.Equal(t, errors.Is(err, store.ErrInvalid), true)
	_, err = rollbackTarget(recordOf(history.Pulled), "")
	rig.Equal(t, errors.Is(err, store.ErrNotFound), true)
}

func TestOnlyWhatAPullLeftBehindIsCarriedUnasked(t *testing.T) {
	record := recordOf(history.Pulled, history.Pulled, history.Pulled, history.Pulled, history.RolledBack)
	var listing store.Listing
	for _, version := range record.Versions {
		kept := store.Name("dev-" + version.ID.Short())
		listing.Environments = append(listing.Environments, store.Metadata{ID: version.ID, Name: kept})
	}
	listing.Environments[1].State = store.Frozen
	listing.Environments[2].Name = "renamed"
	listing.Environments[4].Name = "dev"

	leftovers := func(asked ...store.EnvID) string {
		number := func(env store.Metadata) int { return int(env.ID[0]) }
		return fmt.Sprint(reply.Each(leftoversOf(listing, record, asked), number))
	}
	rig.Equal(t, leftovers(), "[1]")
	rig.Equal(t, leftovers(store.EnvID{5}, store.EnvID{4}, store.EnvID{2}), "[1 2 4]")
}
