package oci

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"

	v1 "github.com/opencontainers/image-spec/specs-go/v1"

	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// maxPlatforms is how many images of an index are looked at.
const maxPlatforms = 32

// Overview implements overview.Source. An image repository's versions are its tags.
func (s *Server) Overview(ctx context.Context, name string, window overview.Window) (overview.Overview, error) {
	repo := storage.Repo{Protocol: storage.Images, Name: name}

	tags, err := s.store.List(ctx, repo, storage.Range{Prefix: storage.TagPrefix})
	if err != nil || len(tags) == 0 {
		return overview.Overview{}, err
	}
	slices.SortStableFunc(tags, func(a, b storage.Entry) int { return b.Updated.Compare(a.Updated) })

	result := overview.Overview{Latest: tags[0].TagName(), Total: len(tags)}
	if slices.ContainsFunc(tags, func(tag storage.Entry) bool { return tag.TagName() == "latest" }) {
		result.Latest = "latest"
	}

	for _, tag := range overview.Cut(tags, window) {
		version, err := s.describeTag(ctx, tag)
		if err != nil {
			return result, err
		}
		result.Versions = append(result.Versions, version)
	}
	return result, nil
}

// outline is the parts of a manifest or an index that have a size.
type outline struct {
	Config    v1.Descriptor   `json:"config"`
	Layers    []v1.Descriptor `json:"layers"`
	Manifests []v1.Descriptor `json:"manifests"`
}

func (o outline) imageSize() int64 {
	size := max(o.Config.Size, 0)
	for _, layer := range o.Layers {
		size += max(layer.Size, 0)
	}
	return size
}

// describeTag gives an index the size of its largest image, since a pull takes only one.
func (s *Server) describeTag(ctx context.Context, tag storage.Entry) (overview.Version, error) {
	version := overview.Version{Name: tag.TagName(), Digest: tag.Blobs[0].Digest.String(), Published: tag.Updated}

	top, err := readDocument[outline](ctx, s.store, tag.Repo, tag.Target())
	if err != nil {
		return version, err
	}
	version.Size = top.imageSize()

	// An image for one platform names it only in its configuration. An artifact's may be anything.
	if top.Config.MediaType == v1.MediaTypeImageConfig || top.Config.MediaType == dockerConfig {
		platform, err := readDocument[v1.Platform](ctx, s.store, tag.Repo, blobPrefix+string(top.Config.Digest))
		if err != nil {
			return version, err
		}
		version.Labels = appendPlatform(nil, &platform)
	}

	for _, image := range top.Manifests[:min(len(top.Manifests), maxPlatforms)] {
		version.Labels = appendPlatform(version.Labels, image.Platform)

		inner, err := readDocument[outline](ctx, s.store, tag.Repo, manifestPrefix+string(image.Digest))
		if err != nil {
			return version, err
		}
		version.Size = max(version.Size, inner.imageSize())
	}
	return version, nil
}

// appendPlatform passes over "unknown", the platform under which build tools attach their attestations.
func appendPlatform(labels []string, p *v1.Platform) []string {
	if p == nil || p.OS == "" || p.OS == "unknown" {
		return labels
	}
	return append(labels, fmt.Sprintf("%.100s", path.Join(p.OS, p.Architecture, p.Variant)))
}

// readDocument gives the zero T for one that is not here, as on a mirror, or that is too large or is no T.
func readDocument[T any](ctx context.Context, s *storage.Store, repo storage.Repo, name string) (found T, err error) {
	var data []byte
	entry, err := s.Get(ctx, repo, name)
	if err == nil && entry.Blobs[0].Size <= MaxManifest {
		data, err = s.ReadAll(ctx, entry.Blobs[0])
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return found, err
	}

	_ = json.Unmarshal(data, &found)
	return found, nil
}
