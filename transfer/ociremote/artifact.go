package ociremote

import (
	"cmp"
	"encoding/json"
	"strconv"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/ociremote/internal/distribution"
	"karapace.org/karapace/transfer/wire"
)

const (
	mediaPrefix = "application/vnd.karapace."

	metadataType types.MediaType = mediaPrefix + "metadata.v1+json"
	layerType    types.MediaType = mediaPrefix + "layer.v1+json"
	// objectType is an object as a delta stream with no base, in format 1.
	objectType types.MediaType = wire.DeltaMediaType
	// updateType is a delta stream from another object. Release 0.1.0 passes over it.
	updateType types.MediaType = mediaPrefix + "update"
	// objectConfigType is the empty config of a manifest that holds one object and no environment.
	objectConfigType types.MediaType = mediaPrefix + "object.v1+json"
)

// The annotations of a blob, and then of a manifest.
const (
	keyAnnotation  = "org.karapace.key"
	sizeAnnotation = "org.karapace.size"
	baseAnnotation = "org.karapace.base"
	typeAnnotation = "org.karapace.type"

	refAnnotation       = "org.karapace.ref"
	signatureAnnotation = "org.karapace.signature"
	pushedAnnotation    = "org.opencontainers.image.created"
)

// part is one of our blobs, or a delta to one, as the registry stores it.
type part struct {
	blob wire.Blob
	// base is zero unless the part is a delta.
	base wire.Base
	// plainSize is the size of blob itself, which stored may be compressed from.
	plainSize int64
	stored    distribution.Blob
}

func (p part) isDelta() bool { return p.base != wire.Base{} }

// artifact is what a manifest of ours says: a whole environment, or one object and its deltas.
type artifact struct {
	// parts begin with the metadata, if there is any.
	parts []part
	// ref and signature are set in the manifest of a user's tag.
	ref       string
	signature wire.Signature
	pushedAt  store.Timestamp
}

// metadata returns the part that makes the artifact an environment.
func (a artifact) metadata() (part, bool) {
	if len(a.parts) == 0 || a.parts[0].blob.Kind != wire.Metadata {
		return part{}, false
	}
	return a.parts[0], true
}

// form is a way to write an artifact as a manifest.
type form struct {
	// layerType is empty in the native form, where each part has its own media type and the
	// metadata is the config. The other forms look like a container image: every part is a
	// layer of this type, with its own type in an annotation.
	layerType types.MediaType
}

// forms are tried in this order. Release 0.1.0 reads only the first. GitLab refuses a
// config type that it does not know, and an older Quay refuses such a layer type too.
// A tar's type comes last, because tools that copy images try to compress a tar.
var forms = []form{{}, {"application/octet-stream"}, {types.OCIUncompressedLayer}}

func (f form) isNative() bool { return f.layerType == "" }

// ownConfig returns the config blob that the manifest needs beside the parts, or nil.
func (f form) ownConfig(a artifact) (types.MediaType, []byte) {
	if _, isEnvironment := a.metadata(); f.isNative() && isEnvironment {
		return "", nil
	}
	if f.isNative() {
		return objectConfigType, []byte("{}")
	}

	// Registries check a config of this type against the image specification.
	config := v1.ConfigFile{
		Architecture: "unknown",
		OS:           "unknown",
		Created:      v1.Time{Time: a.pushedAt.Time()},
		RootFS:       v1.RootFS{Type: "layers"},
	}
	for _, p := range a.parts {
		config.RootFS.DiffIDs = append(config.RootFS.DiffIDs, p.stored.Digest)
	}
	data, _ := json.Marshal(config) // It holds only strings and a time that was parsed.
	return types.OCIConfigJSON, data
}

// encode returns the manifest. config is where ownConfig's blob is stored, or zero.
func (f form) encode(a artifact, config v1.Descriptor) ([]byte, error) {
	manifest := v1.Manifest{SchemaVersion: 2, MediaType: types.OCIManifestSchema1, Config: config}
	for _, p := range a.parts {
		if descriptor := f.describe(p); descriptor.MediaType == metadataType {
			manifest.Config = descriptor
		} else {
			manifest.Layers = append(manifest.Layers, descriptor)
		}
	}

	manifest.Annotations = map[string]string{pushedAnnotation: string(a.pushedAt)}
	if a.ref != "" {
		manifest.Annotations[refAnnotation] = a.ref
	}
	if a.signature != "" {
		manifest.Annotations[signatureAnnotation] = string(a.signature)
	}
	return json.Marshal(manifest)
}

func (f form) describe(p part) v1.Descriptor {
	descriptor := v1.Descriptor{Digest: p.stored.Digest, Size: p.stored.Size, Annotations: map[string]string{
		keyAnnotation:  p.blob.Key.String(),
		sizeAnnotation: strconv.FormatInt(p.plainSize, 10),
	}}

	switch {
	case p.isDelta():
		descriptor.MediaType = updateType
		descriptor.Annotations[baseAnnotation] = p.base.String()
	case p.blob.Kind == wire.Object:
		descriptor.MediaType = objectType
	case p.blob.Kind == wire.Layer:
		descriptor.MediaType = layerType
	default:
		descriptor.MediaType = metadataType
	}

	if !f.isNative() {
		descriptor.Annotations[typeAnnotation] = string(descriptor.MediaType)
		descriptor.MediaType = f.layerType
	}
	return descriptor
}

// parseArtifact reads a manifest in any form. ok is false if it is none of ours.
func parseArtifact(data []byte) (a artifact, ok bool) {
	var manifest v1.Manifest
	if json.Unmarshal(data, &manifest) != nil {
		return artifact{}, false
	}

	a = artifact{
		ref:       manifest.Annotations[refAnnotation],
		signature: wire.Signature(manifest.Annotations[signatureAnnotation]),
		pushedAt:  store.Timestamp(manifest.Annotations[pushedAnnotation]),
	}
	for _, descriptor := range append([]v1.Descriptor{manifest.Config}, manifest.Layers...) {
		if p, ok := parsePart(descriptor); ok {
			a.parts = append(a.parts, p)
		}
	}
	return a, len(a.parts) > 0 || strings.HasPrefix(string(manifest.Config.MediaType), mediaPrefix)
}

func parsePart(descriptor v1.Descriptor) (part, bool) {
	annotations := descriptor.Annotations
	key, err := store.ParseDigest(annotations[keyAnnotation])
	if err != nil || key.IsZero() || descriptor.Digest.Hex == "" || descriptor.Size < 0 {
		return part{}, false
	}

	plainSize, _ := strconv.ParseUint(annotations[sizeAnnotation], 10, 63)
	p := part{
		blob:      wire.Blob{Kind: wire.Object, Key: key},
		plainSize: int64(plainSize),
		stored:    distribution.Blob{Digest: descriptor.Digest, Size: descriptor.Size},
	}

	switch cmp.Or(types.MediaType(annotations[typeAnnotation]), descriptor.MediaType) {
	case objectType:
	case layerType:
		p.blob.Kind = wire.Layer
	case metadataType:
		p.blob.Kind = wire.Metadata
	case updateType:
		err := p.base.UnmarshalText([]byte(annotations[baseAnnotation]))
		return p, err == nil && p.isDelta()
	default:
		return part{}, false
	}
	return p, true
}
