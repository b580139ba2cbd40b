package carry

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/pkgstate"
	"karapace.org/karapace/daemon/internal/stranding"
)

// reinstall has the new base's package manager repeat a survey's change on a
// tree. It gives the late edits of those packages' files the base to merge from.
func (c *Carrier) reinstall(ctx context.Context, s *survey, tree *filetree.Tree, late []edit) (*filetree.Tree, error) {
	usable, absent, err := pkgstate.WithoutAbsentRepositories(tree)
	if err != nil {
		return nil, err
	}

	var asShipped []int
	result, err := c.runOn(ctx, usable, func(ctx context.Context, sys packages.System) error {
		if s.needsManager() {
			if err := (&installer{Carrier: c, survey: s, sys: sys, absent: absent}).run(ctx); err != nil {
				return err
			}
		}
		if s.relink {
			if err := sys.Relink(ctx); err != nil {
				return fmt.Errorf("cannot make the linker's cache again: %w", err)
			}
		}
		asShipped = findShipped(sys, late)
		return nil
	})
	if err != nil {
		return nil, err
	}

	for _, i := range asShipped {
		late[i].before = result.Get(late[i].path)
	}
	for _, repository := range absent {
		result.Put(repository.File, tree.Get(repository.File))
	}
	return result, nil
}

// findShipped finds the edited files of reinstalled packages whose original is known.
// If the package still has the same checksum for one, that is the file it just brought.
func findShipped(sys packages.System, late []edit) (indexes []int) {
	for i, e := range late {
		if e.shipped == nil {
			continue
		}
		if modified, err := e.shipped.Modified(sys, e.path); err == nil && !modified {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// installer repeats one survey's change on one system.
type installer struct {
	*Carrier
	survey  *survey
	sys     packages.System
	absent  []pkgstate.AbsentRepository
	manager packages.Manager
	change  packages.Change
}

func (in *installer) run(ctx context.Context) (err error) {
	if in.manager, err = packages.Detect(in.sys); err != nil {
		return fmt.Errorf("your packages cannot be installed on the new version, because %w", err)
	}
	installed, err := in.manager.Installed(ctx, in.sys)
	if err != nil {
		return err
	}

	if err := in.install(ctx, installed); err != nil {
		return &PackageError{Manager: in.manager.Name(), Change: in.change, Cause: err}
	}

	remaining, err := in.manager.Installed(ctx, in.sys)
	if err != nil {
		return err
	}
	for _, gone := range packages.Compare(installed, remaining).Remove {
		_, isReplaced := in.report.Successors[gone]
		if !slices.Contains(in.change.Remove, gone) && !isReplaced {
			in.report.Dependents = append(in.report.Dependents, gone)
		}
	}

	versions := versionsOf(remaining)
	for _, key := range in.change.Install {
		if versions[key] == "" {
			in.strand(key, "it does not go with the new version's other packages")
		} else {
			in.report.Installed = append(in.report.Installed, key)
		}
	}
	in.report.Removed = append(in.report.Removed, in.change.Remove...)
	in.report.Upgraded = append(in.report.Upgraded, in.change.Upgrade...)
	return nil
}

func (in *installer) install(ctx context.Context, installed []packages.Package) error {
	state, versions := in.survey.state, versionsOf(installed)
	in.change = in.survey.changeFor(versions, in.opts.Without, in.manager.CompareVersions)

	held, err := state.BeforePackages(ctx, in.manager, in.sys)
	if err != nil {
		return err
	}
	in.change.Upgrade = without(in.change.Upgrade, held)

	skipped, err := in.manager.Apply(ctx, in.sys, in.change)
	if unavailable, ok := errors.AsType[*packages.UnavailableError](err); ok {
		var successors []string
		if successors, err = in.replace(ctx, unavailable.Names); err == nil {
			in.change.Install = append(without(in.change.Install, unavailable.Names), successors...)
			skipped, err = in.manager.Apply(ctx, in.sys, in.change)
		}
	}
	if err != nil {
		return err
	}

	// A library that only came along has been followed by another, if anything needs it. A program may be missed.
	programs := in.survey.withPrograms(skipped)
	in.report.Unavailable = append(in.report.Unavailable, without(skipped, programs)...)
	successors, err := in.replace(ctx, programs)
	if err == nil {
		_, err = in.manager.Apply(ctx, in.sys, packages.Change{Extras: successors})
	}
	if err == nil {
		err = state.AfterPackages(ctx, in.manager, in.sys)
	}
	if err != nil {
		return err
	}
	if err := packages.DropCaches(in.manager, in.sys); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil // Nothing had to run.
}

// replace returns the successors of packages that no repository has. One without a successor is stranded.
func (in *installer) replace(ctx context.Context, keys []string) (successors []string, err error) {
	found, err := in.manager.Successors(ctx, in.sys, keys)
	if err != nil {
		return nil, err
	}

	for _, key := range keys {
		if found[key] == "" {
			in.strand(key, "no repository offers it")
			continue
		}
		in.report.Successors[key] = found[key]
		successors = append(successors, found[key])
	}
	return successors, nil
}

func (in *installer) strand(key, reason string) {
	advice := "add a repository that has it"
	if len(in.absent) > 0 {
		var folders []string
		for _, repository := range in.absent {
			folders = append(folders, fmt.Sprintf("%s (in %s)", repository.Folder, repository.File))
		}
		advice = "an update cannot use the repository " + strings.Join(folders, " or ") +
			", which is not among the environment's own files; copy it into them, " +
			"or install the package again afterwards"
	}

	in.report.Stranded = append(in.report.Stranded, stranding.Item{
		Kind: stranding.Package, Subject: key, Advice: advice,
		Message: fmt.Sprintf("your package %s %s would be dropped, because %s", key, in.survey.versions[key], reason),
	})
}

// withPrograms returns those of the user's packages that have a file in a folder of programs.
func (s *survey) withPrograms(keys []string) []string {
	if len(keys) == 0 {
		return nil
	}

	has := map[string]bool{}
	for name, file := range s.filesAfter {
		if folder := path.Base(path.Dir(name)); folder == "bin" || folder == "sbin" || folder == "games" {
			has[file.Package] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !has[key] })
}

func without(keys, unwanted []string) []string {
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return slices.Contains(unwanted, key) })
}

// changeFor returns what is left to do on a tree whose packages have these versions.
// No package that the user installed or upgraded may end up older than they had it.
func (s *survey) changeFor(
	versions map[string]string, leftOut []string, compare func(a, b string) int,
) packages.Change {
	change := packages.Change{
		Install: without(s.change.Install, leftOut), Extras: without(s.change.Extras, leftOut),
		Remove: without(s.change.Remove, leftOut),
	}
	if len(change.Install) == 0 && len(s.change.Install) > 0 {
		change.Extras = nil // All that they came with is left out.
	}

	for _, key := range without(slices.Sorted(maps.Keys(s.touched)), leftOut) {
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
	return fmt.Sprintf("%s could not repeat your changes to packages (%s): %v", e.Manager, strings.Join(names, ", "),
		e.Cause)
}

func (e *PackageError) Unwrap() error { return e.Cause }
