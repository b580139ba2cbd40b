// Package gcplan decides what is garbage. It is the mark step of a collection,
// and touches no file: the store tells it what there is and what stays.
package gcplan

import (
	"bytes"
	"slices"
)

// Key is the key of a layer, an object or a tree.
type Key interface{ ~[32]byte }

// Layer is what the plan needs to know of a layer.
type Layer[K Key] struct {
	Key     K
	Objects []K
	// SnapshotOn is the base layer of a snapshot, and zero for any other layer.
	// The format keeps a snapshot for as long as that base is needed.
	SnapshotOn K
}

// Plan collects the marks. All roots are marked first, and then each layer is offered once.
type Plan[K Key] struct {
	// layers says, for each needed layer, whether it has been offered.
	layers map[K]bool
	trees  map[K]bool
	// objects is every stored object, sorted, and needed has a mark for each. A map would take four times the room.
	objects []K
	needed  []bool
}

// New starts a plan in which none of objects, which are sorted, is needed.
func New[K Key](objects []K) *Plan[K] {
	return &Plan[K]{layers: map[K]bool{}, trees: map[K]bool{}, objects: objects, needed: make([]bool, len(objects))}
}

// KeepObjects marks objects as needed. One that is not stored is passed over.
func (p *Plan[K]) KeepObjects(objects ...K) {
	for _, object := range objects {
		i, found := slices.BinarySearchFunc(p.objects, object, func(a, b K) int { return bytes.Compare(a[:], b[:]) })
		if found {
			p.needed[i] = true
		}
	}
}

// KeepLayer marks a layer that an environment names.
func (p *Plan[K]) KeepLayer(key K) { p.layers[key] = false }

// KeepTree marks a tree that an environment runs on.
func (p *Plan[K]) KeepTree(key K) { p.trees[key] = true }

// Offer reports whether a stored layer is needed, and if so marks its objects.
func (p *Plan[K]) Offer(layer Layer[K]) (needed bool) {
	_, needed = p.layers[layer.Key]
	if needed {
		p.layers[layer.Key] = true
	} else {
		_, needed = p.layers[layer.SnapshotOn]
	}

	if needed {
		p.KeepObjects(layer.Objects...)
	}
	return needed
}

// Lacks reports a needed layer that was never offered. Nobody then knows which objects it needs.
func (p *Plan[K]) Lacks(key K) bool {
	offered, needed := p.layers[key]
	return needed && !offered
}

// NeedsTree reports whether a tree was marked.
func (p *Plan[K]) NeedsTree(key K) bool { return p.trees[key] }

// OrphanedObjects returns the objects that nothing has marked, in order.
func (p *Plan[K]) OrphanedObjects() (orphans []K) {
	for i, object := range p.objects {
		if !p.needed[i] {
			orphans = append(orphans, object)
		}
	}
	return orphans
}
