// Package chains decides which object a delta starts from, its base, and so in which chains the versions
// of a name rest. A transfer, the history of a store, a hub and a compact directory all go by it.
//
// The newest version stands alone. Each older one is a delta from its successor,
// so the oldest can be deleted without touching the rest.
package chains

import "slices"

// A base under 1/farApart of its object cannot save much.
const farApart = 8

// Policy is what its users differ in. K is the key of an object.
type Policy[K comparable] struct {
	// Size returns 0 for an object that is absent, or whose size is not known.
	Size func(K) int64
	// MinSize is the size below which an object is not worth a delta.
	MinSize int64
	// NoLargeBase keeps a small object from depending on one that is far larger, and slow to rebuild.
	NoLargeBase bool
}

// Worth reports whether a delta may save anything between objects of two sizes.
func (p Policy[K]) Worth(size, baseSize int64) bool {
	tooLarge := p.NoLargeBase && baseSize/farApart > size
	return size >= p.MinSize && baseSize > 0 && baseSize >= size/farApart && !tooLarge
}

// Counterpart returns the tar of another version that is most likely a form of object, one of own.
// Both versions list their tars, the lowest first. It gives zero if other has none to offer.
func (p Policy[K]) Counterpart(object K, own, other []K) (counterpart K) {
	if len(other) == 0 {
		return counterpart
	}

	size := p.Size(object)
	ratio := func(tar K) float64 { return float64(max(size, p.Size(tar))) / float64(min(size, p.Size(tar))) }

	// Failing all else it is the lowest, which has the files that an upper layer changes.
	counterpart = other[0]
	if height := slices.Index(own, object); height >= 0 && height < len(other) {
		counterpart = other[height]
		if len(own) == len(other) && (p.Size(counterpart) == 0 || ratio(counterpart) < farApart) {
			return counterpart
		}
	}

	// A layer has come or gone, so heights say little. The closest in size of those that changed says more.
	closest := float64(farApart)
	for _, tar := range other {
		if ratio(tar) < closest && !slices.Contains(own, tar) {
			counterpart, closest = tar, ratio(tar)
		}
	}
	return counterpart
}

// Base is Counterpart if a delta from that is worth trying, and otherwise zero.
func (p Policy[K]) Base(object K, own, other []K) (none K) {
	if base := p.Counterpart(object, own, other); base != object && p.Worth(p.Size(object), p.Size(base)) {
		return base
	}
	return none
}

// Link says how one object should rest.
type Link[K comparable] struct {
	// Base is zero for an object that should stand alone.
	Object, Base K
	// Newest is set if the newest version of some name has the object.
	Newest bool
}

// Plan gives each object of at least MinSize its link, with every base before the deltas from it.
// A lineage is the versions of one name, the newest first.
func (p Policy[K]) Plan(lineages ...[][]K) (links []Link[K]) {
	planned := map[K]bool{}
	add := func(version, successor []K, newest bool) {
		for _, object := range version {
			if planned[object] || p.Size(object) < p.MinSize {
				continue
			}

			link := Link[K]{Object: object, Newest: newest}
			if base := p.Base(object, version, successor); planned[base] {
				link.Base = base
			}
			planned[object] = true
			links = append(links, link)
		}
	}

	// An object that is current anywhere depends on no other, however old it is elsewhere.
	for _, versions := range lineages {
		if len(versions) > 0 {
			add(versions[0], nil, true)
		}
	}
	for _, versions := range lineages {
		for i := 1; i < len(versions); i++ {
			add(versions[i], versions[i-1], false)
		}
	}
	return links
}
