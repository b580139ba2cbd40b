package manifest

import (
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/volumes"
)

// readVolumes reads LABEL = "PATH". The labels are only for the manifest's readers.
func (m *Manifest) readVolumes(declared table) {
	for _, label := range declared.keys() {
		path, err := volumes.ParsePath(strings.TrimSpace(declared.text(label)))
		overlaps := func(other string) bool { return volumes.Overlap(other, path) }
		switch {
		case err != nil:
			declared.fail(label, "%v", err)
		case slices.ContainsFunc(m.Stored.Volumes, overlaps):
			declared.fail(label, "%s lies in another volume, or holds one; declare only the outer", path)
		case len(m.Stored.Volumes) == volumes.Max:
			declared.fail(label, "there are more volumes than the limit of %d; put their folders below one", volumes.Max)
		default:
			m.Stored.Volumes = append(m.Stored.Volumes, path)
		}
	}
	slices.Sort(m.Stored.Volumes)
}
