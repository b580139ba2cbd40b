package envs

import (
	"context"
	"slices"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/storage"
)

// MissingParts returns the layers and objects that environments need and that their repositories have no entry for.
func MissingParts(ctx context.Context, s *storage.Store) ([]storage.Damage, error) {
	gaps, err := s.Gaps(ctx, storage.Environments)
	if err != nil {
		return nil, err
	}

	var damaged []storage.Damage
	for _, gap := range gaps {
		if gap.Parent.Life != storage.Tag {
			parent, err := holdings.Of(gap.Parent)
			if err != nil {
				return nil, err
			}
			if slices.Contains(parent.Optional, gap.Name) {
				continue
			}
		}

		digest := storage.DigestOf(holdings.KeyIn(gap.Name))
		damaged = append(damaged, storage.Damage{Digest: digest, Problem: storage.Missing, UsedBy: gap.UsedBy})
	}
	return damaged, nil
}
