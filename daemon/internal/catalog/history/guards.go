package history

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// RefuseStale returns an error if a remote offers a tag as it was before the last time that this name met it.
// A tag that was moved back on purpose has a later time, and passes.
func (r Record) RefuseStale(offer Link) error {
	tag, offeredAt := offer.Tag, offer.PushedAt
	current, _ := r.Current()
	_, wasHere := r.FindContent(offer.ID)

	if current.Unsure && wasHere && current.ContentID() != offer.ID && current.Parent != offer.ID {
		return store.Errorf(store.ErrIntegrity, "%s offers %s, which %s has had before, and the history that would tell "+
			"whether it is stale is lost; take it all the same with `karapacectl pull %s --name %[3]s`",
			tag.Remote, offer.ID.Short(), r.Name, offer.ID)
	}

	for _, seen := range r.Seen {
		if seen.Ref != tag.Ref || seen.ID == offer.ID || offeredAt.IsZero() || !offeredAt.Before(seen.PushedAt) {
			continue
		}

		// Another remote may have a life of its own. It is a mirror that lags if it offers a version that the name has left.
		if !seen.Same(tag) && (!wasHere || current.ContentID() == offer.ID) {
			continue
		}
		// A time in the future says only that somebody's clock was wrong.
		if !wasHere && time.Until(seen.PushedAt) > wire.MaxClockSkew {
			continue
		}

		return fmt.Errorf("%s is stale: it offers %s as %s, pushed at %s, but you have had the later %s, pushed at %s; "+
			"%s stays as it is, so try again later, or take the earlier one with `karapacectl pull %s --name %s`",
			tag.Remote, offer.ID.Short(), tag.Ref, offeredAt.Format(time.RFC3339),
			seen.ID.Short(), seen.PushedAt.Format(time.RFC3339), r.Name, offer.ID, r.Name)
	}
	return nil
}

// RefuseUnsigned returns an error if the name last came signed, and no signature has been checked for the offer.
func (r Record) RefuseUnsigned(offer Link) error {
	current, _ := r.Current()
	if r.Signed == nil || offer.Signer != "" || offer.ID == r.Signed.ID || offer.ID == current.ContentID() {
		return nil
	}
	return store.Errorf(store.ErrIntegrity, "%s last came signed by %s, but no key that you trust vouches for %s on %s; "+
		"trust its publisher there with `karapacectl remote trust`, name the right remote with --remote, "+
		"or take it unsigned with --allow-unsigned", r.Name, r.Signed.Signer, offer.Ref, offer.Remote)
}

// LastSigned works out Signed for a record that was written without it.
func (r Record) LastSigned() *Link {
	for _, version := range slices.Backward(r.Versions) {
		if link, found := version.Upstream(); found && !link.Pushed {
			if link.Signer == "" {
				return nil
			}
			return &link
		}
	}
	return nil
}

// PrivateLayers returns the layers that hold changes which the user never committed, each with its version.
// Release 0.2.0 made such a layer when a name moved to the content of another. It shows as a layer
// more than the work that was carried had, and it passes into whatever is carried on from there.
func PrivateLayers(records []Record) map[store.LayerKey]store.EnvID {
	private := map[store.LayerKey]store.EnvID{}
	for known := -1; known < len(private); {
		known = len(private)
		for _, record := range records {
			for i, version := range record.Versions {
				for _, key := range record.privateIn(i, private) {
					private[key] = cmp.Or(private[key], version.ID)
				}
			}
		}
	}

	for _, record := range records {
		for _, key := range record.Vetted {
			delete(private, key)
		}
	}
	return private
}

// privateIn returns the layers of the i-th version that are private, given those that are known to be.
func (r Record) privateIn(i int, known map[store.LayerKey]store.EnvID) []store.LayerKey {
	version, earlier := r.Versions[i], Record{Versions: r.Versions[:i]}
	base, own := version.split(version.OwnLayers)
	if len(own) == 0 || len(version.Carried) == 0 {
		return nil
	}

	carried := 0
	for _, id := range version.Carried {
		source, found := earlier.Find(id)
		if !found && id != version.ID {
			return nil // The record has outgrown it.
		}
		for _, key := range earlier.layersOfUser(source) {
			if _, isPrivate := known[key]; isPrivate && !slices.Contains(version.Layers, key) {
				return own // It was made anew, as any of these.
			}
			if !slices.Contains(base, key) {
				carried++
			}
		}
	}
	if len(own) > carried && !version.Unmixed {
		return own[len(own)-1:]
	}
	return nil
}

// layersOfUser returns the layers that an update would have carried.
func (r Record) layersOfUser(version Version) []store.LayerKey {
	count := version.OwnLayers
	if r.Unexplained(version) {
		count = len(version.Layers) - 1
	}
	_, own := version.split(count)
	return own
}

func (v Version) split(top int) (lower, upper []store.LayerKey) {
	return v.Layers[:len(v.Layers)-top], v.Layers[len(v.Layers)-top:]
}
