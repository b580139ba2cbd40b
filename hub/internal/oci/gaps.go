package oci

import (
	"context"
	"errors"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// MissingParts returns the blobs and manifests that were deleted from under an image that still names them.
func (s *Server) MissingParts(ctx context.Context) ([]storage.Damage, error) {
	gaps, err := s.store.Gaps(ctx, storage.Images)
	if err != nil {
		return nil, err
	}

	var damaged []storage.Damage
	for _, gap := range gaps {
		// A replica or a mirror fetches each part on first use.
		if s.origins.Of(gap.Parent.Repo) != nil {
			continue
		}

		external, err := s.isExternalLayer(ctx, gap)
		if err != nil {
			return nil, err
		}
		if external {
			continue
		}

		_, text, _ := strings.Cut(gap.Name, "/")
		digest, err := storage.ParseDigest(text)
		if err != nil {
			return nil, err
		}
		damaged = append(damaged, storage.Damage{Digest: digest, Problem: storage.Missing, UsedBy: gap.UsedBy})
	}
	return damaged, nil
}

// isExternalLayer reports whether the manifest tells clients to fetch the part from elsewhere.
func (s *Server) isExternalLayer(ctx context.Context, gap storage.Gap) (bool, error) {
	about, err := storage.Decode[summary](gap.Parent)
	if err != nil {
		return false, err
	}

	blob := gap.Parent.Blobs[0]
	data, err := s.store.ReadAll(ctx, blob)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}

	m, err := parseManifest(Reference{digest: blob.Digest}, about.MediaType, data)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(m.parts, func(p part) bool { return p.entryName == gap.Name && p.external }), nil
}
