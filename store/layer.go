package store

import (
	"encoding/json"
	"fmt"
	"slices"
)

// LayerKind says what a layer is for.
type LayerKind string

// The four kinds of layer.
const (
	BaseLayer       LayerKind = "Base"
	DependencyLayer LayerKind = "Dependency"
	PolicyLayer     LayerKind = "Policy"
	SnapshotLayer   LayerKind = "Snapshot"
)

// Layer is a layer manifest.
type Layer struct {
	Hash       Digest    `json:"hash"`
	Kind       LayerKind `json:"kind"`
	Parent     LayerKey  `json:"parent"`
	ObjectRefs []Digest  `json:"object_refs"`
	ReadOnly   bool      `json:"read_only"`
	TarHash    Digest    `json:"tar_hash"`
}

// NewLayer describes a Base, Dependency or Policy layer that is one tar.
func NewLayer(kind LayerKind, parent LayerKey, tar Digest) Layer {
	return Layer{Hash: tar, Kind: kind, Parent: parent, ObjectRefs: []Digest{tar}, ReadOnly: true, TarHash: tar}
}

// NewSnapshot describes a Snapshot layer of an environment.
func NewSnapshot(env Metadata, tar Digest) Layer {
	layer := NewLayer(SnapshotLayer, env.BaseLayer, tar)
	layer.Hash = Sum(fmt.Appendf(nil, "snapshot:%s:%s:%s", env.ID, env.BaseLayer, tar))
	return layer
}

// IsSnapshotOf tells an environment's snapshots from those of others on the same base.
func (l Layer) IsSnapshotOf(env Metadata) bool {
	return l.Kind == SnapshotLayer && l.Parent == env.BaseLayer && l.Hash == NewSnapshot(env, l.TarHash).Hash
}

// Objects returns every object that the layer needs, once each.
func (l Layer) Objects() []Digest {
	var objects []Digest
	seen := map[Digest]bool{{}: true}
	for _, object := range slices.Concat(l.ObjectRefs, []Digest{l.TarHash}) {
		if !seen[object] {
			seen[object] = true
			objects = append(objects, object)
		}
	}
	return objects
}

// Encode returns the layer's file content, byte for byte as the original writes it.
func (l Layer) Encode() []byte {
	return marshalPretty(struct {
		Hash       Digest    `json:"hash"`
		Kind       LayerKind `json:"kind"`
		Parent     *LayerKey `json:"parent"`
		ObjectRefs []Digest  `json:"object_refs"`
		ReadOnly   bool      `json:"read_only"`
		TarHash    Digest    `json:"tar_hash"`
	}{l.Hash, l.Kind, nullIfZero(l.Parent), listOf(l.ObjectRefs), l.ReadOnly, l.TarHash})
}

// Key returns the key that the layer gets when it is stored.
func (l Layer) Key() LayerKey { return LayerKey(Sum(l.Encode())) }

// ParseLayer decodes a layer and checks it against its key. The key is normally
// the hash of data. A layer kept under its hash field, as the specification has
// it, is accepted when that field follows the rule for its kind; for a snapshot
// that takes the environment, so see IsSnapshotOf.
func ParseLayer(key LayerKey, data []byte) (Layer, error) {
	if len(data) > MaxRecordSize {
		return Layer{}, Errorf(ErrIntegrity, "layer %s is over the limit of %d MiB", key, MaxRecordSize>>20)
	}
	var l Layer
	if err := json.Unmarshal(data, &l); err != nil {
		return Layer{}, Errorf(ErrIntegrity, "layer %s is not a layer manifest: %v", key, err)
	}
	if !slices.Contains([]LayerKind{BaseLayer, DependencyLayer, PolicyLayer, SnapshotLayer}, l.Kind) {
		return Layer{}, Errorf(ErrIntegrity, "layer %s has the unknown kind %.40q", key, l.Kind)
	}
	if LayerKey(Sum(data)) == key {
		return l, nil
	}
	followsRule := l.Hash == l.TarHash
	if l.Kind == SnapshotLayer {
		followsRule = !l.Parent.IsZero() && !l.TarHash.IsZero()
	}
	if LayerKey(l.Hash) != key || !followsRule {
		return Layer{}, Errorf(ErrIntegrity, "layer %s does not match its key", key)
	}
	return l, nil
}
