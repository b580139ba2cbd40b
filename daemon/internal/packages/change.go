package packages

import (
	"slices"
	"strings"
)

// Change is what somebody did to a tree's packages, by their keys, in a form that can be done again on another.
type Change struct {
	// Install holds the packages that were asked for.
	Install []string
	Remove  []string
	// Upgrade holds packages of the tree that were brought to another version.
	Upgrade []string
	// Extras came along with others. Most come again by themselves, but a recommended package does not.
	Extras []string
}

// Empty reports whether there is nothing to do.
func (c Change) Empty() bool {
	return len(c.Install)+len(c.Remove)+len(c.Upgrade)+len(c.Extras) == 0
}

// Compare returns the change that led from one list of installed packages to another.
func Compare(before, after []Package) Change {
	var change Change
	old, now := ByKey(before), ByKey(after)

	for _, p := range after {
		previous, known := old[p.Key()]
		switch {
		case p.Requested && !previous.Requested:
			change.Install = append(change.Install, p.Key())
		case !known:
			change.Extras = append(change.Extras, p.Key())
		}

		if known && previous.Version != now[p.Key()].Version {
			change.Upgrade = append(change.Upgrade, p.Key())
		}
	}

	for _, p := range before {
		if _, kept := now[p.Key()]; !kept {
			change.Remove = append(change.Remove, p.Key())
		}
	}
	return change
}

// Difference is one package whose version differs. Old is empty for an added one, and New for a removed one.
type Difference struct {
	Name, Old, New string
}

// Diff compares two lists of packages. The result is sorted by name.
func Diff(before, after []Package) []Difference {
	var differences []Difference
	old, now := ByKey(before), ByKey(after)

	for key, p := range now {
		if old[key].Version != p.Version {
			differences = append(differences, Difference{Name: key, Old: old[key].Version, New: p.Version})
		}
	}
	for key, p := range old {
		if _, kept := now[key]; !kept {
			differences = append(differences, Difference{Name: key, Old: p.Version})
		}
	}

	slices.SortFunc(differences, func(a, b Difference) int { return strings.Compare(a.Name, b.Name) })
	return differences
}
