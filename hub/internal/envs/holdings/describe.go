package holdings

import (
	"context"
	"errors"
	"slices"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// AsInvalid makes a parser's complaint the client's fault, where a store would call it damage.
func AsInvalid(err error) error { return store.Errorf(store.ErrInvalid, "%v", err) }

// DescribeLayer checks a layer against its key, and returns its entry without content.
func DescribeLayer(key store.LayerKey, data []byte) (Holding, error) {
	layer, err := store.ParseLayer(key, data)
	if err != nil {
		return Holding{}, AsInvalid(err)
	}

	var h Holding
	h.Name, h.Life = Name(wire.Layer, key), storage.Part
	h.Shape = store.Sum(data)
	h.Verified = h.Shape == store.Digest(key)

	if len(layer.ObjectRefs) > MaxParts {
		return Holding{}, TooManyParts(h.Name)
	}
	for _, object := range layer.Objects() {
		h.Needs = append(h.Needs, Name(wire.Object, object))
	}

	// The protocol's text has a client push only the objects in object_refs.
	if !layer.TarHash.IsZero() && !slices.Contains(layer.ObjectRefs, layer.TarHash) {
		h.Optional = []string{Name(wire.Object, layer.TarHash)}
	}
	return h, nil
}

// manifestReader returns a manifest object, or store.ErrNotFound.
type manifestReader func(store.Digest) ([]byte, error)

// DescribeEnvironment checks an environment against its id as far as that can be done, and
// returns its entry without content. The entry needs the manifest first, and then the layers.
func DescribeEnvironment(env wire.Environment, readManifest manifestReader) (Holding, error) {
	m := env.Metadata

	var h Holding
	h.Name, h.Life = Name(wire.Metadata, m.ID), storage.Version
	h.Shape = store.Digest(m.DeriveID())

	if len(env.Layers()) > MaxParts {
		return Holding{}, TooManyParts(h.Name)
	}

	manifestName := Name(wire.Object, m.ManifestHash)
	h.Needs = []string{manifestName}
	for _, key := range env.Layers() {
		h.Needs = append(h.Needs, Name(wire.Layer, key))
	}

	// The original never pushes a policy layer.
	if !m.PolicyLayer.IsZero() {
		h.Optional = append(h.Optional, Name(wire.Layer, m.PolicyLayer))
	}

	text, err := readManifest(m.ManifestHash)
	if errors.Is(err, store.ErrNotFound) {
		// The protocol's text has no manifest in a push. Nothing then says how the id was made.
		h.Optional = append(h.Optional, manifestName)
		h.Verified = !m.MadeByOriginal()
		return h, nil
	}
	if err != nil {
		return Holding{}, err
	}

	manifest, err := store.ParseManifest(text)
	if err != nil {
		return Holding{}, AsInvalid(err)
	}
	if err := m.CheckID(manifest); err != nil {
		return Holding{}, AsInvalid(err)
	}

	h.Verified = manifest.Checkable()
	return h, nil
}

// ParseEnvironment takes a damaged record for the sender's fault.
func ParseEnvironment(id store.EnvID, data []byte) (wire.Environment, error) {
	env, err := wire.ParseEnvironment(id, data)
	if err != nil {
		return env, AsInvalid(err)
	}
	return env, nil
}

// ReadEnvironment reads the record that a version's entry points at.
func ReadEnvironment(ctx context.Context, s *storage.Store, entry storage.Entry) (wire.Environment, error) {
	data, err := s.ReadAll(ctx, entry.Blobs[0])
	if err != nil {
		return wire.Environment{}, err
	}
	return wire.ParseEnvironment(store.EnvID(KeyIn(entry.Name)), data)
}
