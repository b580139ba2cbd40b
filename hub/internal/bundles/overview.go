package bundles

import (
	"context"
	"maps"
	"slices"

	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/cnab"
)

// Overview implements overview.Source.
func (s *Server) Overview(ctx context.Context, name string, window overview.Window) (overview.Overview, error) {
	all, err := versionsOf(ctx, s.store.Reader, repoOf(cnab.Name(name)))
	if err != nil {
		return overview.Overview{}, err
	}

	latest := all.refs().Latest()
	result := overview.Overview{Description: all[latest].Description, Latest: string(latest), Total: len(all)}

	newestFirst := slices.SortedFunc(maps.Values(all), func(a, b version) int { return b.stored.Compare(a.stored) })
	for _, v := range overview.Cut(newestFirst, window) {
		labels := []string{"thin"}
		if len(v.blobs) > 1 {
			labels = []string{"thick"}
		}
		if v.Signed {
			labels = append(labels, "has a signature")
		}

		result.Versions = append(result.Versions, overview.Version{
			Name:      string(v.Version),
			Digest:    v.blobs[0].Digest.String(),
			Size:      storage.TotalSize(v.blobs),
			Published: v.stored,
			Labels:    labels,
		})
	}
	return result, nil
}
