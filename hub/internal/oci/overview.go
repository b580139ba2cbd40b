package oci

import (
	"context"
	"encoding/json"
	"errors"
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

	top, err := s.readOutline(ctx, tag.Repo, tag.Target())
	if err != nil {
		return version, err
	}
	version.Size = top.imageSize()

	for _, image := range top.Manifests[:min(len(top.Manifests), maxPlatforms)] {
		// Build tools attach their attestations as images for the platform "unknown".
		if p := image.Platform; p != nil && p.OS != "unknown" {
			version.Labels = append(version.Labels, path.Join(p.OS, p.Architecture, p.Variant))
		}

		inner, err := s.readOutline(ctx, tag.Repo, manifestPrefix+string(image.Digest))
		if err != nil {
			return version, err
		}
		version.Size = max(version.Size, inner.imageSize())
	}
	return version, nil
}

// readOutline returns the empty outline for a manifest that is not here, as on a mirror.
func (s *Server) readOutline(ctx context.Context, repo storage.Repo, name string) (outline, error) {
	var data []byte
	entry, err := s.store.Get(ctx, repo, name)
	if err == nil {
		data, err = s.store.ReadAll(ctx, entry.Blobs[0])
	}
	if errors.Is(err, store.ErrNotFound) {
		return outline{}, nil
	}
	if err != nil {
		return outline{}, err
	}

	var found outline
	err = json.Unmarshal(data, &found)
	return found, err
}
