package packed

import (
	"cmp"
	"slices"

	"karapace.org/karapace/store"
)

// Owner says whose history a version is. The zero value is for that of a name which is gone.
type Owner struct {
	Name store.Name
	// Spared keeps the version even if it does not fit, and then at no other's cost.
	Spared bool
}

// bid is a version's claim on the room.
type bid struct {
	Version
	// bytes is what it adds to its name's later versions, and upTo what it takes together with them.
	bytes, upTo int64
	isOrphan    bool
}

// withinLimits shares the room out among names. It goes to the one that has had least so far, for its latest version
// that has none, so a large name cannot cost a small one its history. Names that are gone get what is left.
func (a Archive) withinLimits(
	versions []Version, listing store.Listing, limits Limits, owners map[store.EnvID]Owner,
) (kept []Version, room int64, err error) {
	versions = slices.DeleteFunc(slices.Clone(versions), func(version Version) bool {
		env, isPlain := listing.Get(version.ID())
		return isPlain && !version.isCopyOf(env) || !limits.Admits(version.Metadata)
	})
	bids, err := a.bidsOf(versions, owners)
	slices.SortStableFunc(bids, func(a, b bid) int {
		if a.isOrphan != b.isOrphan && a.isOrphan {
			return 1
		} else if a.isOrphan != b.isOrphan {
			return -1
		}
		return cmp.Compare(a.upTo, b.upTo)
	})

	room = limits.MaxBytes
	isFull := map[store.Name]bool{} // A name's earlier versions are coded against the one that did not fit.
	for _, bid := range bids {
		name := owners[bid.ID()].Name
		if isFull[name] = isFull[name] || bid.bytes > room; !isFull[name] {
			kept, room = append(kept, bid.Version), room-bid.bytes
		} else if owners[bid.ID()].Spared {
			kept = append(kept, bid.Version)
		}
	}
	return kept, room, err
}

// bidsOf takes versions with the latest first.
func (a Archive) bidsOf(versions []Version, owners map[store.EnvID]Owner) (bids []bid, err error) {
	if len(versions) == 0 {
		return nil, nil
	}
	users, err := a.Users()
	if err != nil {
		return nil, err
	}

	needs, total := map[store.Name]map[store.Digest]bool{}, map[store.Name]int64{}
	for _, version := range versions {
		owner := owners[version.ID()]
		if needs[owner.Name] == nil {
			needs[owner.Name] = map[store.Digest]bool{}
		}
		added, err := a.addNeeds(needs[owner.Name], version)
		if err != nil {
			return nil, err
		}

		var bytes int64
		for _, object := range added {
			// A root is free while an environment has it too. After that, it is history that keeps it.
			if needs[owner.Name][object] {
				bytes += fileSize(a.deltaPath(object))
			} else if len(users[object]) == 0 {
				bytes += a.PlainSize(object)
			}
		}
		total[owner.Name] += bytes
		bids = append(bids, bid{version, bytes, total[owner.Name], owner.Name == ""})
	}
	return bids, nil
}
