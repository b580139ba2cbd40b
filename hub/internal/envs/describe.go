package envs

import (
	"errors"
	"slices"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// describeLayer checks a layer against its key.
func describeLayer(key store.LayerKey, data []byte) (holding, error) {
	layer, err := store.ParseLayer(key, data)
	if err != nil {
		return holding{}, store.Errorf(store.ErrInvalid, "%v", err)
	}
	h := holding{storage.Entry{Name: entryName(wire.Layer, key), Life: storage.Part}, record{Shape: store.Sum(data)}}
	h.Verified = h.Shape == store.Digest(key)
	if len(layer.ObjectRefs) > maxParts {
		return h, tooManyParts(h.Name)
	}
	for _, object := range layer.Objects() {
		h.Needs = append(h.Needs, entryName(wire.Object, object))
	}
	if !layer.TarHash.IsZero() && !slices.Contains(layer.ObjectRefs, layer.TarHash) {
		h.Optional = []string{entryName(wire.Object, layer.TarHash)}
	}
	return h, nil
}

// describeEnvironment checks a metadata blob against its id, as far as its manifest allows.
func describeEnvironment(id store.EnvID, data []byte, readObject func(store.Digest) ([]byte, error)) (holding, error) {
	env, err := wire.ParseEnvironment(id, data)
	if err != nil {
		return holding{}, store.Errorf(store.ErrInvalid, "%v", err)
	}
	m := env.Metadata
	h := holding{storage.Entry{Name: entryName(wire.Metadata, id), Life: storage.Version}, record{Shape: store.Digest(m.DeriveID())}}
	if len(env.Layers()) > maxParts {
		return h, tooManyParts(h.Name)
	}
	text, err := readObject(m.ManifestHash)
	if errors.Is(err, store.ErrNotFound) {
		err = store.Errorf(store.ErrInvalid, "%s needs its manifest, Object/%s; push that first: %v", h.Name, m.ManifestHash, err)
	}
	if err != nil {
		return h, err
	}
	manifest, err := store.ParseManifest(text)
	if err == nil {
		err = m.CheckID(manifest)
	}
	if err != nil {
		return h, store.Errorf(store.ErrInvalid, "%v", err)
	}
	h.Verified = manifest.Checkable()
	h.Needs = []string{entryName(wire.Object, m.ManifestHash)}
	for _, key := range env.Layers() {
		h.Needs = append(h.Needs, entryName(wire.Layer, key))
	}
	if !m.PolicyLayer.IsZero() {
		h.Optional = []string{entryName(wire.Layer, m.PolicyLayer)}
	}
	return h, nil
}
