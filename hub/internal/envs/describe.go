package envs

import (
	"errors"
	"slices"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// asInvalid makes a parser's complaint the client's fault, where a store would call it damage.
func asInvalid(err error) error { return store.Errorf(store.ErrInvalid, "%v", err) }

// describeLayer checks a layer against its key, and returns its entry without content.
func describeLayer(key store.LayerKey, data []byte) (holding, error) {
	layer, err := store.ParseLayer(key, data)
	if err != nil {
		return holding{}, asInvalid(err)
	}

	var h holding
	h.Name, h.Life = entryName(wire.Layer, key), storage.Part
	h.Shape = store.Sum(data)
	h.Verified = h.Shape == store.Digest(key)

	if len(layer.ObjectRefs) > maxParts {
		return holding{}, tooManyParts(h.Name)
	}
	for _, object := range layer.Objects() {
		h.Needs = append(h.Needs, entryName(wire.Object, object))
	}

	// The protocol's text has a client push only the objects in object_refs.
	if !layer.TarHash.IsZero() && !slices.Contains(layer.ObjectRefs, layer.TarHash) {
		h.Optional = []string{entryName(wire.Object, layer.TarHash)}
	}
	return h, nil
}

// manifestReader returns a manifest object, or store.ErrNotFound.
type manifestReader func(store.Digest) ([]byte, error)

// describeEnvironment checks an environment against its id as far as that can be done, and
// returns its entry without content. The entry needs the manifest first, and then the layers.
func describeEnvironment(env wire.Environment, readManifest manifestReader) (holding, error) {
	m := env.Metadata

	var h holding
	h.Name, h.Life = entryName(wire.Metadata, m.ID), storage.Version
	h.Shape = store.Digest(m.DeriveID())

	if len(env.Layers()) > maxParts {
		return holding{}, tooManyParts(h.Name)
	}

	manifestName := entryName(wire.Object, m.ManifestHash)
	h.Needs = []string{manifestName}
	for _, key := range env.Layers() {
		h.Needs = append(h.Needs, entryName(wire.Layer, key))
	}

	// The original never pushes a policy layer.
	if !m.PolicyLayer.IsZero() {
		h.Optional = append(h.Optional, entryName(wire.Layer, m.PolicyLayer))
	}

	text, err := readManifest(m.ManifestHash)
	if errors.Is(err, store.ErrNotFound) {
		// The protocol's text has no manifest in a push. Nothing then says how the id was made.
		h.Optional = append(h.Optional, manifestName)
		h.Verified = !m.MadeByOriginal()
		return h, nil
	}
	if err != nil {
		return holding{}, err
	}

	manifest, err := store.ParseManifest(text)
	if err != nil {
		return holding{}, asInvalid(err)
	}
	if err := m.CheckID(manifest); err != nil {
		return holding{}, asInvalid(err)
	}

	h.Verified = manifest.Checkable()
	return h, nil
}

func parseEnvironment(id store.EnvID, data []byte) (wire.Environment, error) {
	env, err := wire.ParseEnvironment(id, data)
	if err != nil {
		return env, asInvalid(err)
	}
	return env, nil
}
