// Package ociremote keeps environments in one repository of any OCI registry.
// An environment is an artifact that lists all its blobs, so a registry's GC
// keeps them and a tool such as skopeo can copy it. docs/reference/protocol.md has the layout.
package ociremote

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/wire"
)

const (
	mediaPrefix = "application/vnd.karapace."

	keyAnnotation    = "org.karapace.key"
	sizeAnnotation   = "org.karapace.size"
	refAnnotation    = "org.karapace.ref"
	pushedAnnotation = "org.opencontainers.image.created"

	// indexedSize is the size from which an object gets a tag, by which other pushes find it.
	indexedSize = 64 << 10
)

var mediaTypes = map[wire.Kind]types.MediaType{
	wire.Object: wire.DeltaMediaType, wire.Layer: mediaPrefix + "layer.v1+json", wire.Metadata: mediaPrefix + "metadata.v1+json",
}

// Dialer returns the way to the repository at oci://HOST/REPOSITORY. With
// useLogins, an endpoint without credentials takes those of docker or podman.
func Dialer(endpoint httpremote.Endpoint, useLogins bool) transfer.Dialer {
	return func(ctx context.Context, link *transfer.Link) (transfer.Remote, error) {
		registry, err := openRegistry(ctx, endpoint, link, useLogins)
		return &remote{registry: registry, known: map[wire.Blob]v1.Descriptor{}}, err
	}
}

type remote struct {
	*registry

	mu sync.Mutex
	// known maps our keys to the registry's digests. By the time a push writes its
	// metadata it has asked about or sent every blob, so these are the environment's.
	known map[wire.Blob]v1.Descriptor
}

func (r *remote) Name() string { return r.URL.String() }

func blobTag(blob wire.Blob) string {
	return strings.ToLower(string(blob.Kind)) + "-" + blob.Key.String()
}

func (r *remote) learn(descriptors ...v1.Descriptor) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, descriptor := range descriptors {
		key, err := store.ParseDigest(descriptor.Annotations[keyAnnotation])
		for kind, mediaType := range mediaTypes {
			blob := wire.Blob{Kind: kind, Key: key}
			// What this push has just sent must not give way to an older copy.
			if _, known := r.known[blob]; err == nil && !known && descriptor.MediaType == mediaType {
				r.known[blob] = descriptor
			}
		}
	}
}

func (r *remote) recall(blob wire.Blob) (v1.Descriptor, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	descriptor, known := r.known[blob]
	return descriptor, known
}

func (r *remote) describe(ctx context.Context, blob wire.Blob) (v1.Descriptor, error) {
	if _, known := r.recall(blob); !known && blob.Kind != wire.Layer {
		manifest, _, err := r.manifest(ctx, blobTag(blob))
		if err != nil {
			return v1.Descriptor{}, err
		}
		r.learn(append(manifest.Layers, manifest.Config)...)
	}
	descriptor, known := r.recall(blob)
	if !known {
		return descriptor, store.Errorf(store.ErrNotFound, "%s has no %s", r.URL, blob.Path())
	}
	return descriptor, nil
}

func (r *remote) Stat(ctx context.Context, blob wire.Blob) (int64, error) {
	descriptor, err := r.describe(ctx, blob)
	size, _ := strconv.ParseUint(descriptor.Annotations[sizeAnnotation], 10, 63)
	return int64(size), err
}

func (r *remote) Get(ctx context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	descriptor, err := r.describe(ctx, blob)
	if err != nil {
		return nil, err
	}
	if blob.Kind != wire.Object {
		return r.download(ctx, descriptor, offset)
	}
	// Pulls go through GetDelta, which can resume. This is for small objects and for falling back.
	stream, err := r.download(ctx, descriptor, 0)
	if err != nil {
		return nil, err
	}
	reader, writer := io.Pipe()
	go func() {
		defer stream.Body.Close()
		header, err := delta.ReadHeader(stream.Body)
		if err == nil {
			err = delta.Decode(ctx, writer, stream.Body, header, nil, nil)
		}
		if errors.Is(err, delta.ErrMalformed) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = store.Errorf(store.ErrIntegrity, "object %s: %v", blob.Key, err)
		}
		_ = writer.CloseWithError(err)
	}()
	size, _ := r.Stat(ctx, blob)
	return &transfer.Download{Body: reader, Size: size}, nil
}

func (r *remote) GetDelta(ctx context.Context, target store.Digest, _ wire.Base, offset int64, _ string) (*transfer.Download, error) {
	descriptor, err := r.describe(ctx, wire.Blob{Kind: wire.Object, Key: target})
	if err != nil {
		return nil, err
	}
	return r.download(ctx, descriptor, offset)
}

// DeltaIndex offers only the compressed object.
func (r *remote) DeltaIndex(ctx context.Context, target store.Digest) (wire.DeltaIndex, error) {
	descriptor, err := r.describe(ctx, wire.Blob{Kind: wire.Object, Key: target})
	return wire.DeltaIndex{Streams: []wire.DeltaStream{{Size: descriptor.Size}}}, err
}

func (r *remote) Put(ctx context.Context, blob wire.Blob, content *io.SectionReader) error {
	upload := r.upload
	if content.Size() < indexedSize {
		upload = r.uploadSmall
	}
	descriptor, err := upload(ctx, func(w io.Writer) error {
		if blob.Kind == wire.Object {
			return delta.Encode(ctx, w, delta.Header{Target: blob.Key, Size: content.Size()}, content, nil, delta.Options{})
		}
		_, err := io.Copy(w, content)
		return err
	})
	if err != nil {
		return err
	}
	descriptor.MediaType = mediaTypes[blob.Kind]
	descriptor.Annotations = map[string]string{keyAnnotation: blob.Key.String(), sizeAnnotation: strconv.FormatInt(content.Size(), 10)}
	r.mu.Lock()
	r.known[blob] = descriptor
	r.mu.Unlock()
	switch {
	case blob.Kind == wire.Metadata:
		return r.putManifest(ctx, blobTag(blob), r.artifact(descriptor))
	case blob.Kind == wire.Object && content.Size() >= indexedSize:
		config, err := r.uploadSmall(ctx, func(w io.Writer) error { _, err := io.WriteString(w, "{}"); return err })
		if config.MediaType = mediaPrefix + "object.v1+json"; err != nil {
			return err
		}
		return r.putManifest(ctx, blobTag(blob), v1.Manifest{Config: config, Layers: []v1.Descriptor{descriptor}})
	}
	return nil
}

func (r *remote) artifact(metadata v1.Descriptor) v1.Manifest {
	r.mu.Lock()
	defer r.mu.Unlock()
	blobs := slices.SortedFunc(maps.Values(r.known), func(a, b v1.Descriptor) int { return cmp.Compare(a.Digest.Hex, b.Digest.Hex) })
	return v1.Manifest{Config: metadata, Layers: slices.DeleteFunc(blobs, func(d v1.Descriptor) bool { return d.MediaType == metadata.MediaType })}
}
