package carry

import (
	"maps"
	"regexp"
	"slices"
)

// Bulk is a folder with so much of the user's in it that it should be a volume.
type Bulk struct {
	Folder string
	Files  int
	Bytes  int64
}

// What counts as bulk.
const (
	bulkFiles = 10_000
	bulkBytes = 100_000_000
)

// dataFolder matches the highest folder of a path that can belong to one program or project.
var dataFolder = regexp.MustCompile(`^(/var/lib|/var|/home/[^/]+|/root|/opt|/srv|)/[^/]+/`)

// unfitForVolumes are the folders that an update has to change.
var unfitForVolumes = []string{"/usr", "/etc", "/bin", "/sbin", "/lib", "/lib64", "/var", "/var/lib", "/home", "/tmp"}

func findBulk(carried []ownFiles) (bulky []Bulk) {
	byFolder := map[string]Bulk{}
	for _, own := range carried {
		for _, name := range own.paths {
			if match := dataFolder.FindString(name); match != "" {
				folder := match[:len(match)-1]
				sum := byFolder[folder]
				byFolder[folder] = Bulk{folder, sum.Files + 1, sum.Bytes + own.tree.Get(name).Content.Size()}
			}
		}
	}

	for _, folder := range slices.Sorted(maps.Keys(byFolder)) {
		sum := byFolder[folder]
		if (sum.Files >= bulkFiles || sum.Bytes >= bulkBytes) && !slices.Contains(unfitForVolumes, folder) {
			bulky = append(bulky, sum)
		}
	}
	return bulky
}
