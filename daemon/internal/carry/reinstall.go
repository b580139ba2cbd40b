package carry

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store/layertar"
)

// system lays a tree out in dir, as its difference from one that is unpacked, so that commands can run on it.
func (c *Carrier) system(ctx context.Context, dir string, tree *filetree.Tree, near Unpacked) (packages.System, error) {
	sys := packages.System{Lowers: []string{near.Dir}, Dir: dir + "/run", Env: c.opts.Env, NoNetwork: c.opts.Offline}
	if err := os.MkdirAll(sys.Dir, 0o700); err != nil || !tree.Differs(near.Tree) {
		return sys, err
	}

	sys.Lowers = []string{dir + "/changes", near.Dir}
	return sys, tree.UnpackOver(ctx, sys.Lowers[0], near.Tree)
}

// reinstall has the new base's package manager repeat a survey's change on a
// tree. It gives the late edits of those packages' files the base to merge from.
func (c *Carrier) reinstall(ctx context.Context, s *survey, tree *filetree.Tree, late []edit) (*filetree.Tree, error) {
	if c.opts.Installing != nil {
		c.opts.Installing()
	}

	err := c.withFolder(func(dir string) error {
		sys, err := c.system(ctx, dir, tree, c.opts.Base)
		if err != nil {
			return err
		}
		if err := c.applyChange(ctx, s, sys); err != nil {
			return err
		}
		if s.relink {
			if err := sys.Relink(ctx); err != nil {
				return fmt.Errorf("cannot make the linker's cache again: %w", err)
			}
		}

		if tree, err = c.withUpper(ctx, tree, sys.Upper()); err != nil {
			return err
		}
		findShipped(sys, tree, late)
		return nil
	})
	return tree, err
}

func (c *Carrier) applyChange(ctx context.Context, s *survey, sys packages.System) error {
	if s.change.Empty() {
		return nil
	}

	manager, err := packages.Detect(sys)
	if err != nil {
		return fmt.Errorf("your packages cannot be installed on the new version, because %w", err)
	}
	installed, err := manager.Installed(ctx, sys)
	if err != nil {
		return err
	}

	change := s.changeFor(versionsOf(installed), c.opts.Without, manager.CompareVersions)
	skipped, err := manager.Apply(ctx, sys, change)
	if err != nil {
		return &PackageError{Manager: manager.Name(), Change: change, Cause: err}
	}

	remaining, err := manager.Installed(ctx, sys)
	if err != nil {
		return err
	}
	for _, gone := range packages.Compare(installed, remaining).Remove {
		if !slices.Contains(change.Remove, gone) {
			c.report.Dependents = append(c.report.Dependents, gone)
		}
	}

	c.report.Installed = append(c.report.Installed, change.Install...)
	c.report.Removed = append(c.report.Removed, change.Remove...)
	c.report.Upgraded = append(c.report.Upgraded, change.Upgrade...)
	c.report.Unavailable = append(c.report.Unavailable, skipped...)
	return nil
}

// changeFor returns what is left to do on a tree whose packages have these versions.
// No package that the user installed or upgraded may end up older than they had it.
func (s *survey) changeFor(versions map[string]string, without []string, compare func(a, b string) int) packages.Change {
	wanted := func(keys []string) []string {
		return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return slices.Contains(without, key) })
	}
	change := packages.Change{Install: wanted(s.change.Install), Extras: wanted(s.change.Extras), Remove: wanted(s.change.Remove)}

	for _, key := range wanted(slices.Sorted(maps.Keys(s.touched))) {
		offered, had := versions[key], s.versions[key]
		if offered != "" && had != "" && compare(offered, had) < 0 {
			change.Upgrade = append(change.Upgrade, key)
		}
	}
	return change
}

// PackageError is a package manager's failure to repeat the user's change.
type PackageError struct {
	Manager string
	Change  packages.Change
	Cause   error
}

func (e *PackageError) Error() string {
	const shown = 8

	names := slices.Concat(e.Change.Install, e.Change.Remove, e.Change.Upgrade)
	if len(names) > shown {
		names = append(names[:shown], "and others")
	}
	return fmt.Sprintf("%s could not repeat your changes to packages (%s): %v", e.Manager, strings.Join(names, ", "), e.Cause)
}

func (e *PackageError) Unwrap() error { return e.Cause }

// withUpper returns tree with what commands left in an overlay's upper folder.
func (c *Carrier) withUpper(ctx context.Context, tree *filetree.Tree, upper string) (*filetree.Tree, error) {
	dir, err := os.Open(upper)
	if errors.Is(err, os.ErrNotExist) {
		return tree, nil // Nothing had to run.
	}
	if err != nil {
		return nil, err
	}
	defer dir.Close()

	spool, err := os.CreateTemp(c.opts.Scratch, "packages-")
	if err != nil {
		return nil, err
	}
	c.spools = append(c.spools, spool)

	if _, err := layertar.Pack(ctx, spool, dir, layertar.Options{KeepTimes: true, Deletions: true}); err != nil {
		return nil, err
	}
	size, _ := spool.Seek(0, io.SeekCurrent) // This cannot fail.
	return tree.With(ctx, io.NewSectionReader(spool, 0, size))
}

// findShipped recovers the original of each edited file of a reinstalled
// package. If the package still has the same checksum for it, that is the file it just brought.
func findShipped(sys packages.System, tree *filetree.Tree, late []edit) {
	for i, e := range late {
		if e.shipped == nil {
			continue
		}
		if modified, err := e.shipped.Modified(sys, e.path); err == nil && !modified {
			late[i].before = tree.Get(e.path)
		}
	}
}
