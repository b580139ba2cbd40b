// Package packing decides in which form each object of an environment rests, and
// which plain copies stay. Package storage makes, checks and reads those forms.
//
// The newest version of a name is compressed by itself. It depends on no other,
// and its stream is the very one that a first pull asks for. Each older version is a
// delta from its successor, so the oldest can be deleted without touching the rest.
package packing

import (
	"time"

	"karapace.org/karapace/hub/internal/storage"
)

const (
	// MinSize is the size below which an object stays plain.
	MinSize = 64 << 10
	// A base under 1/minBaseShare of an object cannot save much.
	minBaseShare = 8
)

// Version is one environment.
type Version struct {
	// Objects are in the order of their layers, the lowest first.
	Objects []storage.Blob
	// Pushed is when it came to the repository, and Used when it was last pushed or pulled.
	Pushed, Used time.Time
}

// Lineage is the versions of one repository, the newest first.
type Lineage []Version

// goal is the form that one object should have.
type goal struct {
	blob storage.Blob
	// base is zero for an object that should be compressed by itself.
	base storage.Blob
	// newest is set if some repository's newest version has the object.
	newest       bool
	pushed, used time.Time
	// place is its index in the plan's order.
	place int
}

// plan has a goal for each object. In order, every base comes before the deltas from it.
type plan struct {
	order []*goal
	goals map[storage.Blob]*goal
}

func newPlan(lineages []Lineage) plan {
	p := plan{goals: map[storage.Blob]*goal{}}

	// An object that is current anywhere depends on no other, however old it is elsewhere.
	for _, lineage := range lineages {
		if len(lineage) > 0 {
			p.add(lineage[0], nil)
		}
	}

	for _, lineage := range lineages {
		for i := 1; i < len(lineage); i++ {
			p.add(lineage[i], &lineage[i-1])
		}
	}
	return p
}

// mayRestOn reports whether an object may stay a delta from base. It may not if it is current again,
// if the base was deleted, or if the base now counts as the older, and should become a delta itself.
func (p *plan) mayRestOn(g *goal, base storage.Blob) bool {
	other := p.goals[base]
	return !g.newest && other != nil && other.place < g.place
}

// add gives a goal to those of a version's objects that have none. successor is nil for the newest.
func (p *plan) add(version Version, successor *Version) {
	for height, blob := range version.Objects {
		if blob.Size < MinSize {
			continue
		}

		g := p.goals[blob]
		if g == nil {
			g = &goal{blob: blob, newest: successor == nil, pushed: version.Pushed, place: len(p.order)}
			if successor != nil {
				g.base = baseIn(*successor, height, blob)
			}
			p.goals[blob] = g
			p.order = append(p.order, g)
		}

		if version.Used.After(g.used) {
			g.used = version.Used
		}
	}
}

// baseIn returns the successor's object at the same height, or else its lowest, which
// has the files that an upper layer changes. It returns zero if that is too small to help.
func baseIn(successor Version, height int, blob storage.Blob) storage.Blob {
	if len(successor.Objects) == 0 {
		return storage.Blob{}
	}
	if height >= len(successor.Objects) {
		height = 0
	}

	base := successor.Objects[height]
	if base.Size < max(MinSize, blob.Size/minBaseShare) {
		return storage.Blob{}
	}
	return base
}
