package maven

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
)

type lastBuild struct {
	Stamp  string `xml:"timestamp"`
	Number int    `xml:"buildNumber"`
}

type buildList struct {
	Builds []listedBuild `xml:"snapshotVersion"`
}

type listedBuild struct {
	Classifier string `xml:"classifier,omitempty"`
	Extension  string `xml:"extension"`
	Value      string `xml:"value"`
	Updated    string `xml:"updated"`
}

// build is one file of a snapshot.
type build struct {
	location
	entry storage.Entry
}

// after goes by the number first, since the stamp is from the deployer's clock.
// A file that was put without a number counts by when it arrived.
func (b build) after(other build) bool {
	if b.stamp == "" || other.stamp == "" {
		return b.entry.Updated.After(other.entry.Updated)
	}
	return cmp.Or(cmp.Compare(b.number, other.number), cmp.Compare(b.stamp, other.stamp)) > 0
}

// lastBuilds returns the last file of each kind, which need not be of one build.
func lastBuilds(ctx context.Context, reader storage.Reader, at location) ([]build, error) {
	entries, err := reader.List(ctx, at.repo(), storage.Range{Prefix: at.folder()})
	if err != nil {
		return nil, err
	}
	last := map[kind]build{}
	for _, entry := range entries {
		one, err := at.withFile(strings.TrimPrefix(entry.Name, at.folder()))
		if err != nil {
			return nil, err
		}
		if b := (build{one, entry}); b.after(last[b.kind]) {
			last[b.kind] = b
		}
	}
	return slices.SortedFunc(maps.Values(last), func(a, b build) int { return cmp.Compare(a.file, b.file) }), nil
}

// listBuilds returns nil for a snapshot without files.
func listBuilds(ctx context.Context, reader storage.Reader, at location) (*versioning, error) {
	last, err := lastBuilds(ctx, reader, at)
	if err != nil || len(last) == 0 {
		return nil, err
	}
	v := &versioning{Builds: &buildList{}}
	var newest build
	for _, b := range last {
		listed := listedBuild{b.kind.classifier, b.kind.extension, at.version, timestamp(b.entry.Updated)}
		if b.stamp != "" {
			listed.Value = fmt.Sprintf("%s-%s-%d", strings.TrimSuffix(at.version, snapshot), b.stamp, b.number)
			if b.after(newest) {
				newest, v.Snapshot = b, &lastBuild{b.stamp, b.number}
			}
		}
		v.Builds.Builds, v.LastUpdated = append(v.Builds.Builds, listed), max(v.LastUpdated, listed.Updated)
	}
	return v, nil
}
