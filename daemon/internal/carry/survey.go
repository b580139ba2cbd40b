package carry

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
)

// survey is what a step did to the packages.
type survey struct {
	// manager is nil if the old version has none.
	manager packages.Manager
	change  packages.Change
	// versions has the version of each package after the step, and touched those that it added or replaced.
	versions map[string]string
	touched  map[string]bool
	// The owners of files are looked up only if packages changed.
	filesBefore, filesAfter packages.Files
	// delivered holds the changed paths that are just as a package brought them.
	delivered map[string]bool
	// relink is set if the step changed the dynamic linker's cache.
	relink bool
}

// unpackaged are the folders that can be large, and that no package manager needs to answer a question.
var unpackaged = []string{"/home", "/root", "/tmp"}

func (s *survey) role(name string) packages.Role {
	if s.manager == nil {
		return packages.Ordinary
	}
	return s.manager.Role(name)
}

func (c *Carrier) survey(ctx context.Context, step Step, edits []edit) (*survey, error) {
	manager, err := packages.Detect(packages.System{Lowers: []string{step.Near.Dir}})
	if errors.Is(err, packages.ErrNoManager) {
		return &survey{}, nil
	}
	if err != nil {
		return nil, err
	}

	s := &survey{manager: manager}
	has := func(role packages.Role) bool {
		return slices.ContainsFunc(edits, func(e edit) bool { return s.role(e.path) == role })
	}
	if s.relink = has(packages.Generated); !has(packages.Database) {
		return s, nil
	}

	err = c.withFolder(func(dir string) error {
		before, err := c.system(ctx, dir+"/before", withoutUnpackaged(step.Before, step.Near.Tree), step.Near)
		if err != nil {
			return err
		}
		after, err := c.system(ctx, dir+"/after", withoutUnpackaged(step.After, step.Near.Tree), step.Near)
		if err != nil {
			return err
		}
		return s.ask(ctx, before, after, edits)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot tell which packages you changed: %w", err)
	}
	return s, nil
}

// withoutUnpackaged returns tree with those folders as they are in near, so that nothing in them is copied.
func withoutUnpackaged(tree, near *filetree.Tree) *filetree.Tree {
	tree, near = tree.Clone(), near.Clone()
	for _, name := range unpackaged {
		if dir := near.Get(name); dir != nil {
			tree.Put(name, dir)
		} else {
			tree.Remove(name)
		}
	}
	return tree
}

func (s *survey) ask(ctx context.Context, before, after packages.System, edits []edit) error {
	installedBefore, err := s.manager.Installed(ctx, before)
	if err != nil {
		return err
	}
	installedAfter, err := s.manager.Installed(ctx, after)
	if err != nil {
		return err
	}
	if s.change = packages.Compare(installedBefore, installedAfter); s.change.Empty() {
		return nil
	}

	s.versions, s.touched = versionsOf(installedAfter), map[string]bool{}
	for _, difference := range packages.Diff(installedBefore, installedAfter) {
		s.touched[difference.Name] = true
	}

	if s.filesBefore, err = s.manager.Files(ctx, before); err != nil {
		return err
	}
	if s.filesAfter, err = s.manager.Files(ctx, after); err != nil {
		return err
	}
	return s.findDelivered(after, edits)
}

func (s *survey) findDelivered(after packages.System, edits []edit) error {
	s.delivered = map[string]bool{}

	for _, e := range edits {
		// A file of an untouched package is new at a path to which another package has diverted it.
		file, owned := s.filesAfter[e.path]
		if !owned || e.after == nil || !s.touched[file.Package] && s.filesBefore[e.path].Package == file.Package {
			continue
		}

		modified, err := file.Modified(after, e.path)
		if err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
		s.delivered[e.path] = !modified
	}
	return nil
}

// withdrawn returns the deletions of files that the user's own packages
// brought. No layer shows them, since those files were never there before.
func (s *survey) withdrawn(step Step) []edit {
	var edits []edit
	for _, name := range slices.Sorted(maps.Keys(s.filesAfter)) {
		absent := step.Before.Get(name) == nil && step.After.Get(name) == nil
		if absent && s.touched[s.filesAfter[name].Package] && s.role(name) == packages.Ordinary {
			edits = append(edits, edit{path: name, manner: overriding})
		}
	}
	return edits
}

func versionsOf(installed []packages.Package) map[string]string {
	versions := make(map[string]string, len(installed))
	for _, p := range installed {
		versions[p.Key()] = p.Version
	}
	return versions
}
