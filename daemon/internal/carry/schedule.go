package carry

import (
	"errors"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store/layertar"
)

// timing says when an edit is made, if at all.
type timing int

const (
	never timing = iota
	// beforePackages is for the user's own files. The packages' scripts then find
	// the accounts, keys and data that they made the first time, and keep them.
	beforePackages
	// afterPackages is for changes to what packages bring, which must be there to be changed.
	afterPackages
)

// schedule drops the edits that are not the user's own work, and gives the rest their timing.
func (s *survey) schedule(step Step, onto *filetree.Tree, edits []edit) (kept []edit, err error) {
	packageDirs := s.packageDirs()

	for _, e := range edits {
		switch role := s.role(e.path); {
		case role == packages.Cache || role == packages.Generated || layertar.IsCache(e.path) || s.state.Covers(e.path):
		case role == packages.Database:
			if e.when, err = s.timeDatabase(e, onto); err != nil {
				return nil, err
			}
		case role == packages.Sources:
			e.when = s.timeSource(e, onto)
		default:
			var when timing
			e, when = s.timeOrdinary(e, packageDirs)
			e.when = when
		}

		if e.when != never {
			kept = append(kept, e)
		}
	}
	return append(kept, s.withdrawn(step)...), nil
}

func timed(edits []edit, when timing) []edit {
	return slices.DeleteFunc(slices.Clone(edits), func(e edit) bool { return e.when != when })
}

func (s *survey) timeDatabase(e edit, onto *filetree.Tree) (timing, error) {
	theirs := onto.Get(e.path)
	untouched, errBefore := filetree.SameContent(theirs, e.before)
	agreed, errAfter := filetree.SameContent(theirs, e.after)

	if !agreed && s.state.Copies(e.path, !untouched) {
		return beforePackages, errors.Join(errBefore, errAfter)
	}
	return never, errors.Join(errBefore, errAfter)
}

// packageDirs returns the directories above the files that packages delivered.
func (s *survey) packageDirs() map[string]bool {
	dirs := map[string]bool{}
	for name := range s.delivered {
		for dir := path.Dir(name); !dirs[dir]; dir = path.Dir(dir) {
			dirs[dir] = true
		}
	}
	return dirs
}

// timeSource carries repositories and keys first, since the packages come from
// there. That includes those that a package brought, unless the new base has its own.
func (s *survey) timeSource(e edit, onto *filetree.Tree) timing {
	if s.delivered[e.path] && onto.Get(e.path) != nil || s.removedByPackage(e) {
		return never
	}
	return beforePackages
}

func (s *survey) removedByPackage(e edit) bool {
	_, ownedBefore := s.filesBefore[e.path]
	_, ownedAfter := s.filesAfter[e.path]
	return e.after == nil && ownedBefore && !ownedAfter
}

func (s *survey) timeOrdinary(e edit, packageDirs map[string]bool) (edit, timing) {
	oldFile, ownedBefore := s.filesBefore[e.path]
	newFile, ownedAfter := s.filesAfter[e.path]

	switch {
	case isAccountFile(e.path):
		return e, beforePackages

	case s.removedByPackage(e) && oldFile.Config && s.versions[oldFile.Package] == "":
		// The user purged the package, and removing it again leaves its settings.
		e.manner = overriding
		return e, afterPackages

	case s.removedByPackage(e):
		return e, never

	case !s.change.Empty() && isAlternative(e):
		// Found before its package, update-alternatives would take the link for a choice made by hand.
		e.manner = ifItLeads
		return e, afterPackages

	case e.after == nil:
		return e, afterPackages

	case s.delivered[e.path], e.before == nil && e.after.IsDir() && packageDirs[e.path]:
		e.manner = accessOnly
		return e, afterPackages

	case e.after.IsDir():
		return e, beforePackages

	case ownedAfter && s.touched[newFile.Package]:
		e.shipped = &newFile
		return e, afterPackages

	case ownedBefore || ownedAfter:
		return e, afterPackages
	}
	return e, beforePackages
}

// isAlternative reports a link that the user's edit leaves in /etc/alternatives, or pointing there.
func isAlternative(e edit) bool {
	const folder = "/etc/alternatives/"

	isLink := e.after != nil && e.after.Kind == filetree.Symlink
	return isLink && (strings.HasPrefix(e.path, folder) || strings.HasPrefix(e.after.Target, folder))
}
