package owners

import (
	"fmt"
	"slices"

	"karapace.org/karapace/store/layertar"
)

// Adopted is a user whose files a session leaves to root, and so to the person who enters. 0 is nobody.
type Adopted uint32

// suffix marks the lists and copies that lack that user's files, so that a session without it does not take them.
func (a Adopted) suffix() string {
	if a == 0 {
		return ""
	}
	return fmt.Sprint("-", a)
}

// without removes that user's files from paths below root.
func (a Adopted) without(root string, paths []string) []string {
	if a == 0 {
		return paths
	}
	return slices.DeleteFunc(paths, func(path string) bool {
		uid, _, _ := layertar.ParseOwnerAttribute([]byte(readAttribute(root+"/"+path, layertar.OwnerAttributeName)))
		return Adopted(uid) == a
	})
}
