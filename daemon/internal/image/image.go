// Package image reads container images from a registry, an OCI layout or a
// `docker save` archive, and picks the one for a platform.
//
// Whatever has a digest is checked against it: a layer's reader fails at its end
// unless the tar is the one that the image's configuration names.
package image

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// The limits on an image. Docker's own limit is 127 layers.
const (
	maxLayers     = 256
	maxIndexDepth = 4
)

// Source holds manifests and blobs.
type Source interface {
	// Manifest takes a digest, or on a registry also a tag.
	Manifest(ctx context.Context, reference string) ([]byte, error)
	Blob(ctx context.Context, blob v1.Descriptor) (io.ReadCloser, error)
}

// Image is one platform's image.
type Image struct {
	// ID is the SHA-256 of the configuration, which names every layer by its content.
	ID string
	// Env holds NAME=VALUE.
	Env []string
	// Layers come lowest first.
	Layers []Layer

	user, label string
}

// DevContainer returns the image's settings as a dev container, for an environment's manifest. An image without
// the label has none, unless its user is wanted anyway. A label that cannot be read counts as none, with a note.
func (i Image) DevContainer(wantUser bool) (settings string, notes []string) {
	if i.label == "" && !wantUser {
		return "", nil
	}
	settings, err := devcontainer.Normalize(i.label, i.user)
	if err != nil {
		return "", []string{fmt.Sprintf("the image's label %s has no effect: %v", devcontainer.Label, err)}
	}
	return settings, nil
}

// Layer is one tar of changes.
type Layer struct {
	// Size is that of the stored form, which may be compressed.
	Size   int64
	diffID v1.Hash
	open   func(context.Context) (io.ReadCloser, error)
}

// CopyTo writes the plain tar to w, and the stored bytes to progress.
func (l Layer) CopyTo(ctx context.Context, w, progress io.Writer) error {
	stored, err := l.open(ctx)
	if err != nil {
		return err
	}
	defer stored.Close()
	plain, err := layertar.Decompress(io.TeeReader(io.LimitReader(stored, l.Size), progress))
	if err != nil {
		return err
	}
	return copyChecked(ctx, w, plain, l.diffID)
}

func copyChecked(ctx context.Context, w io.Writer, r io.Reader, want v1.Hash) error {
	hasher, err := v1.Hasher(want.Algorithm)
	if err != nil {
		return malformed("it uses the digest algorithm %.20q", want.Algorithm)
	}
	if err := stream.Copy(io.MultiWriter(w, hasher, stream.Until(ctx)), r); err != nil {
		return err
	}
	if hex.EncodeToString(hasher.Sum(nil)) != want.Hex {
		return store.Errorf(store.ErrIntegrity,
			"the image's content does not match its digest %s; fetch or save the image again", want)
	}
	return nil
}

func malformed(format string, args ...any) error {
	return store.Errorf(store.ErrInvalid, "this is not a container image that can be imported: "+format, args...)
}

// document is a manifest or an index.
type document struct {
	Manifests []v1.Descriptor `json:"manifests"`
	Config    *v1.Descriptor  `json:"config"`
	Layers    []v1.Descriptor `json:"layers"`
}

// Find follows a tag or a digest to the image for a platform.
func Find(ctx context.Context, source Source, reference string, platform v1.Platform) (Image, error) {
	for range maxIndexDepth {
		data, err := source.Manifest(ctx, reference)
		if digest, notDigest := v1.NewHash(reference); err == nil && notDigest == nil {
			err = copyChecked(ctx, io.Discard, bytes.NewReader(data), digest)
		}
		if err != nil {
			return Image{}, err
		}
		var doc document
		if err := json.Unmarshal(data, &doc); err != nil {
			return Image{}, malformed("its manifest cannot be read (%v)", err)
		}
		if doc.Config != nil {
			return fromManifest(ctx, source, doc, platform)
		}
		chosen, err := choose(doc.Manifests, platform)
		if err != nil {
			return Image{}, err
		}
		reference = chosen.Digest.String()
	}
	return Image{}, malformed("its indexes nest deeper than the limit of %d", maxIndexDepth)
}

func fromManifest(ctx context.Context, source Source, doc document, platform v1.Platform) (Image, error) {
	if !doc.Config.MediaType.IsConfig() {
		return Image{}, malformed("it is an artifact of the type %.100q; for an environment, use `karapacectl pull`",
			doc.Config.MediaType)
	}
	blob, err := source.Blob(ctx, *doc.Config)
	if err != nil {
		return Image{}, err
	}
	config, err := readDocument(blob)
	if err == nil {
		err = copyChecked(ctx, io.Discard, bytes.NewReader(config), doc.Config.Digest)
	}
	if err != nil {
		return Image{}, err
	}
	layers := make([]Layer, len(doc.Layers))
	for i, layer := range doc.Layers {
		layers[i] = Layer{Size: layer.Size, open: func(ctx context.Context) (io.ReadCloser, error) {
			return source.Blob(ctx, layer)
		}}
	}
	return fromConfig(config, layers, platform)
}

func readDocument(r io.ReadCloser) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, store.MaxRecordSize+1))
	if len(data) > store.MaxRecordSize {
		err = malformed("one of its documents is over the limit of %d MiB", store.MaxRecordSize>>20)
	}
	return data, errors.Join(err, r.Close())
}

func fromConfig(data []byte, layers []Layer, platform v1.Platform) (Image, error) {
	var config struct {
		v1.Platform
		Config struct {
			Env    []string
			User   string
			Labels map[string]string
		} `json:"config"`
		RootFS v1.RootFS `json:"rootfs"`
	}
	switch err := json.Unmarshal(data, &config); {
	case err != nil:
		return Image{}, malformed("its configuration cannot be read (%v)", err)
	case len(layers) == 0 || len(layers) > maxLayers:
		return Image{}, malformed("it has %d layers, and 1 to %d are allowed", len(layers), maxLayers)
	case len(layers) != len(config.RootFS.DiffIDs):
		return Image{}, malformed("it has %d layers, but its configuration names %d",
			len(layers), len(config.RootFS.DiffIDs))
	case config.Architecture != "" && !sameMachine(config.Platform, platform):
		return Image{}, wrongPlatform(platform, config.String())
	}
	for i := range layers {
		layers[i].diffID = config.RootFS.DiffIDs[i]
	}
	id, _, _ := v1.SHA256(bytes.NewReader(data)) // Reading from memory cannot fail.
	return Image{
		ID: id.String(), Env: config.Config.Env, Layers: layers,
		user: config.Config.User, label: config.Config.Labels[devcontainer.Label],
	}, nil
}
