package carry

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/pkgstate"
)

// survey is what a step did to the packages.
type survey struct {
	// manager is nil if the old version has none.
	manager packages.Manager
	change  packages.Change
	// state is what else the manager came to remember.
	state *pkgstate.State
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

func (s *survey) role(name string) packages.Role {
	if s.manager == nil {
		return packages.Ordinary
	}
	return s.manager.Role(name)
}

func (s *survey) needsManager() bool { return !s.change.Empty() || s.state.NeedsCommands() }

func (c *Carrier) survey(ctx context.Context, step Step, onto *filetree.Tree, edits []edit) (*survey, error) {
	s := &survey{state: &pkgstate.State{}}

	manager, err := packages.Detect(packages.System{Lowers: []string{step.Near.Dir}})
	if errors.Is(err, packages.ErrNoManager) {
		return s, nil
	}
	if err != nil {
		return nil, err
	}
	s.manager = manager

	s.relink = slices.ContainsFunc(edits, func(e edit) bool { return s.role(e.path) == packages.Generated })
	isRecord := func(e edit) bool { return s.role(e.path) == packages.Database || pkgstate.Keeps(e.path) }
	if !slices.ContainsFunc(edits, isRecord) {
		return s, nil
	}

	err = c.withFolder(ctx, func(ctx context.Context, dir string) error {
		before, err := c.side(ctx, s, dir+"/before", step.Before, step.Near)
		if err != nil {
			return err
		}
		after, err := c.side(ctx, s, dir+"/after", step.After, step.Near)
		if err != nil {
			return err
		}

		if s.state, err = pkgstate.Survey(ctx, before, after, onto, c.opts.Without); err != nil {
			return err
		}
		if err := s.compare(ctx, before, after); err != nil || s.change.Empty() {
			return err
		}
		return s.findDelivered(ctx, dir+"/delivered", after, edits)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot tell which packages you changed: %w", err)
	}
	return s, nil
}

// side lays out what a package manager needs to answer questions. That leaves out the user's data, which can be large.
func (c *Carrier) side(
	ctx context.Context, s *survey, dir string, tree *filetree.Tree, near Unpacked,
) (pkgstate.Side, error) {
	slim, plain := tree.Clone(), near.Tree.Clone()
	for _, top := range filetree.Names(tree.Root()) {
		for name, node := range tree.Leaves("/" + top) {
			if old := plain.Get(name); node != old && node.IsRegular() && !s.needsToAnswer(name) {
				slim.Remove(name)
			}
		}
	}

	sys, err := c.system(ctx, dir, slim, near)
	if err != nil {
		return pkgstate.Side{}, err
	}
	installed, err := s.manager.Installed(ctx, sys)
	return pkgstate.Side{Tree: tree, System: sys, Installed: installed}, err
}

var systemFolders = []string{"/bin", "/etc", "/lib*", "/sbin", "/usr"}

func (s *survey) needsToAnswer(name string) bool {
	if strings.HasPrefix(name, "/var/") {
		return s.role(name) == packages.Database
	}
	return packages.Covers(systemFolders, name) && !strings.HasPrefix(name, "/usr/local/")
}

func (s *survey) compare(ctx context.Context, before, after pkgstate.Side) (err error) {
	s.versions, s.touched = versionsOf(after.Installed), map[string]bool{}
	if s.change = packages.Compare(before.Installed, after.Installed); s.change.Empty() {
		return nil
	}

	for _, difference := range packages.Diff(before.Installed, after.Installed) {
		s.touched[difference.Name] = true
	}
	if s.filesBefore, err = s.manager.Files(ctx, before.System); err != nil {
		return err
	}
	s.filesAfter, err = s.manager.Files(ctx, after.System)
	return err
}

func (s *survey) findDelivered(ctx context.Context, dir string, after pkgstate.Side, edits []edit) error {
	var candidates, leftOut []string
	for _, e := range edits {
		// A file of an untouched package is new at a path to which another package has diverted it.
		file, owned := s.filesAfter[e.path]
		if !owned || e.after == nil || !s.touched[file.Package] && s.filesBefore[e.path].Package == file.Package {
			continue
		}
		if candidates = append(candidates, e.path); e.after.IsRegular() && !s.needsToAnswer(e.path) {
			leftOut = append(leftOut, e.path)
		}
	}

	if err := after.Tree.Select(leftOut...).UnpackOver(ctx, dir, filetree.New()); err != nil {
		return err
	}
	sys := packages.System{Lowers: append([]string{dir}, after.System.Lowers...)}

	s.delivered = map[string]bool{}
	for _, name := range candidates {
		modified, err := s.filesAfter[name].Modified(sys, name)
		if err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
		s.delivered[name] = !modified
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
			edits = append(edits, edit{path: name, manner: overriding, when: afterPackages})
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
