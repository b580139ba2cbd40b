// Package packing decides in which form each object of an environment rests, and
// which plain copies stay. Package storage makes, checks and reads those forms.
//
// Package chains plans the deltas. The newest version of a name is compressed by
// itself, and its stream is the very one that a first pull asks for.
package packing

import (
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/chains"
)

var policy = chains.Policy[storage.Blob]{
	Size:    func(blob storage.Blob) int64 { return blob.Size },
	MinSize: storage.MinPackSize,
}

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
	chains.Link[storage.Blob]
	// pushed is of the newest version that has it, and used the latest of them all.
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
	objects := make([][][]storage.Blob, len(lineages))
	for i, lineage := range lineages {
		for _, version := range lineage {
			objects[i] = append(objects[i], version.Objects)
		}
	}

	p := plan{goals: map[storage.Blob]*goal{}}
	for place, link := range policy.Plan(objects...) {
		p.goals[link.Object] = &goal{Link: link, place: place}
		p.order = append(p.order, p.goals[link.Object])
	}

	for _, version := range slices.Concat(lineages...) {
		for _, blob := range version.Objects {
			if g := p.goals[blob]; g != nil {
				g.note(version)
			}
		}
	}
	return p
}

func (g *goal) note(version Version) {
	if g.pushed.IsZero() {
		g.pushed = version.Pushed
	}
	if version.Used.After(g.used) {
		g.used = version.Used
	}
}

// mayRestOn reports whether an object may stay a delta from base. It may not if it is current again,
// if the base was deleted, or if the base now counts as the older, and should become a delta itself.
func (p *plan) mayRestOn(g *goal, base storage.Blob) bool {
	other := p.goals[base]
	return !g.Newest && other != nil && other.place < g.place
}
