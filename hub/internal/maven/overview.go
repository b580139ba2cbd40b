package maven

import (
	"cmp"
	"context"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/storage"
)

// Overview implements overview.Source for the artifacts deployed here, named GROUP/ARTIFACT.
func (s *Server) Overview(ctx context.Context, name string, window overview.Window) (overview.Overview, error) {
	group, artifact, _ := strings.Cut(name, "/")
	at := location{group: group, artifact: artifact}

	about, _, err := readSummary(ctx, s.Store.Reader, at.repo())
	if err != nil {
		return overview.Overview{}, err
	}

	listed, err := listVersions(ctx, s.Store.Reader, at)
	if err != nil || listed == nil {
		return overview.Overview{}, err
	}
	versions := listed.Versions.Versions
	slices.Reverse(versions)

	result := overview.Overview{
		Description:   about.Description,
		Latest:        cmp.Or(listed.Release, listed.Latest),
		Total:         len(versions),
		HidesUpstream: s.Mirror.Hides(ctx, name),
	}
	for _, version := range overview.Cut(versions, window) {
		at.version = version
		described, err := s.describeVersion(ctx, at)
		if err != nil {
			return result, err
		}
		result.Versions = append(result.Versions, described)
	}
	return result, nil
}

// describeVersion counts one file of each kind, which for a snapshot is that of its last build.
func (s *Server) describeVersion(ctx context.Context, at location) (overview.Version, error) {
	version := overview.Version{Name: at.version}

	files, err := lastBuilds(ctx, s.Store.Reader, at)
	for _, file := range files {
		version.Size += storage.TotalSize(file.entry.Blobs)
		if file.entry.Updated.After(version.Published) {
			version.Published = file.entry.Updated
		}

		if path.Ext(file.file) != ".asc" {
			version.Labels = append(version.Labels, cmp.Or(file.kind.classifier, file.kind.extension))
		}
	}
	return version, err
}
