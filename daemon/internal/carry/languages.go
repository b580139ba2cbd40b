package carry

import (
	"fmt"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/langpkg"
)

// keepPackagesWhole returns onto without its side of each language's package that the user changed too.
func (c *Carrier) keepPackagesWhole(step Step, onto *filetree.Tree, edits []edit) (*filetree.Tree, error) {
	var changed []string
	for _, e := range edits {
		if e.manner == merging && !e.before.IsDir() && !e.after.IsDir() {
			changed = append(changed, e.path)
		}
	}

	onto, conflicts, err := langpkg.KeepWhole(langpkg.Sides{Base: step.Before, Mine: step.After, Theirs: onto}, changed)
	for _, conflict := range conflicts {
		c.addConflict(describePackage(conflict))
	}
	return onto, err
}

// describePackage puts nothing beside the package, since its manager would take that for another.
func describePackage(p langpkg.Conflict) Conflict {
	conflict, subject := Conflict{Path: p.Path, Kind: BothChanged}, p.Manager+"'s package "+p.Name

	switch {
	case p.Mine == "":
		conflict.Kind = DeletedByUser
		conflict.Detail = fmt.Sprintf("%s stays removed; the new version has %.80s", subject, p.Theirs)
	case p.Theirs == "":
		conflict.Kind = DeletedByBase
		conflict.Detail = fmt.Sprintf("%s stays whole at your %.80s; the new version has removed it", subject, p.Mine)
	default:
		conflict.Detail = fmt.Sprintf("%s stays whole at your %.80s; the new version has %.80s, "+
			"which you can install over it",
			subject, p.Mine, p.Theirs)
	}
	return conflict
}
