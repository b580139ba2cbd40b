package npm

import (
	"context"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/storage"
)

// Overview implements overview.Source for the packages published here.
func (s *Server) Overview(ctx context.Context, text string, window overview.Window) (overview.Overview, error) {
	p, err := open(ctx, s.Store.Reader, name(text))
	if err != nil {
		return overview.Overview{}, err
	}

	entries, err := p.List(ctx, p.name.repo(), storage.Range{Prefix: versionPrefix})
	if err != nil {
		return overview.Overview{}, err
	}
	sortByVersion(entries)

	result := overview.Overview{
		Description:   p.Description,
		Latest:        string(p.Tags[latest]),
		Total:         len(entries),
		HidesUpstream: s.Mirror.Hides(ctx, text),
	}
	for _, entry := range overview.Cut(entries, window) {
		published, err := releaseOf(entry)
		if err != nil {
			return result, err
		}

		v := strings.TrimPrefix(entry.Name, versionPrefix)
		result.Versions = append(result.Versions, overview.Version{
			Name:      v,
			Size:      published.tarball.Size,
			Published: published.Published,
			Publisher: published.Publisher,
			Labels:    p.tagsOf(version(v)),
			Notice:    published.Deprecated,
		})
	}
	return result, nil
}

// sortByVersion puts the highest first.
func sortByVersion(entries []storage.Entry) {
	parsed := make(map[string]*semver.Version, len(entries))
	for _, entry := range entries {
		v, err := semver.StrictNewVersion(strings.TrimPrefix(entry.Name, versionPrefix))
		if err != nil {
			v = &semver.Version{}
		}
		parsed[entry.Name] = v
	}

	slices.SortStableFunc(entries, func(a, b storage.Entry) int { return parsed[b.Name].Compare(parsed[a.Name]) })
}

func (p pkg) tagsOf(v version) (tags []string) {
	for tag, target := range p.Tags {
		if target == v {
			tags = append(tags, tag)
		}
	}
	slices.Sort(tags)
	return tags
}
