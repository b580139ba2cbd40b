// Package carry does again on a new base what a user did on an old one.
//
// It owns the rules of an update: which changes were a package manager's and
// are left to the new base's own, which are caches and are dropped, and how the
// rest merge with what the new base changed. It writes only to its scratch
// folder, and hands back trees for the caller to store.
//
// No change of the user's loses to the new base. Where the two cannot be
// combined the user's stands, and the report says so. Packages langpkg, pkgstate
// and stranding have the rules for languages' packages, for what a package
// manager remembers, and for what would no longer work.
package carry

import (
	"context"
	"io"
	"slices"
	"time"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/pkgstate"
	"karapace.org/karapace/daemon/internal/stranding"
)

// Unpacked is a tree together with the folder that holds it.
type Unpacked struct {
	Tree *filetree.Tree
	Dir  string
}

// Step is one set of changes: a layer of the user's, or what is uncommitted.
type Step struct {
	Before, After *filetree.Tree
	// Near is an unpacked tree of the same descent, on which the old package manager can be asked.
	Near Unpacked
}

// Options say where and how to carry.
type Options struct {
	// Base is the new base.
	Base Unpacked
	// Scratch is an empty folder on the store's disk.
	Scratch string
	// Env holds NAME=VALUE for the package manager, such as a proxy.
	Env []string
	// Offline keeps the package manager off the network.
	Offline bool
	// TimeLimit, unless it is 0, bounds each stage in which programs of the environment run.
	TimeLimit time.Duration
	// Without names packages that are not to be installed again.
	Without []string
	// Installing, which may be nil, is called before the package manager runs.
	Installing func()
}

// Report tells what carrying did. Its lists are sorted.
type Report struct {
	// Installed, Removed and Upgraded are what the package manager was asked for.
	Installed, Removed, Upgraded []string
	// Dependents are packages of the new base that had to go with those, because they need one or conflict with one.
	Dependents []string
	// Unavailable are libraries that had come along with other packages, and that no repository has now.
	Unavailable []string
	// Successors maps packages that are no more to those that were installed in their place.
	Successors map[string]string
	// HeldBack describes the packages that a hold keeps from the new base's version.
	HeldBack []string
	// NotCarried names what a package manager remembered, and could not follow.
	NotCarried []string
	// Stranded is what no longer works. It is whole only after Weigh.
	Stranded []stranding.Item
	// LostPythons are the releases of Python that are gone.
	LostPythons []string
	// Bulky are the folders that took long to carry.
	Bulky []Bulk
	// Files counts the paths that were carried, apart from directories.
	Files int
	// Merged are the files that hold both sides' changes.
	Merged    []string
	Conflicts []Conflict
	// Renumbered is set if an account of the user's got another number.
	Renumbered bool
}

// Carrier carries steps one after another. Its trees stay readable until Close.
type Carrier struct {
	opts   Options
	report Report
	own    []ownFiles
	spools []io.Closer
}

// New returns a carrier.
func New(opts Options) *Carrier {
	return &Carrier{opts: opts, report: Report{Successors: map[string]string{}}}
}

// Close releases the files that the returned trees read from.
func (c *Carrier) Close() {
	for _, spool := range c.spools {
		_ = spool.Close() // They were only read.
	}
}

// Carry returns onto with a step's changes. onto is the new base, or what an earlier call returned.
func (c *Carrier) Carry(ctx context.Context, step Step, onto *filetree.Tree) (*filetree.Tree, error) {
	if step.Before == onto {
		return step.After, nil
	}

	var err error
	if step.Before, onto, err = pkgstate.Divert(step.Before, step.After, onto); err != nil {
		return nil, err
	}
	edits, err := listEdits(ctx, step)
	if err != nil {
		return nil, err
	}
	survey, err := c.survey(ctx, step, onto, edits)
	if err != nil {
		return nil, err
	}
	if edits, err = survey.schedule(step, onto, edits); err != nil {
		return nil, err
	}

	c.noteOwnFiles(step, edits)
	if onto, err = c.keepPackagesWhole(step, onto, edits); err != nil {
		return nil, err
	}

	replay, err := c.newReplay(step, onto)
	if err == nil {
		err = replay.run(ctx, survey, edits)
	}
	if err != nil {
		return nil, err
	}

	c.report.NotCarried = append(c.report.NotCarried, survey.state.NotCarried...)
	c.report.HeldBack = append(c.report.HeldBack, survey.state.HeldBack...)
	c.report.Stranded = append(c.report.Stranded, survey.state.Stranded...)
	return replay.tree, nil
}

// Finish returns a tree with the new base's side of each conflict beside the
// user's. It is for the uncommitted changes, so that those files reach no layer.
func (c *Carrier) Finish(tree *filetree.Tree) (*filetree.Tree, Report) {
	tree = tree.Clone()

	for i, conflict := range c.report.Conflicts {
		c.report.Conflicts[i].Beside = putBeside(tree, conflict)
	}

	report := c.report
	for _, list := range []*[]string{
		&report.Installed, &report.Removed, &report.Upgraded, &report.Dependents, &report.Unavailable,
		&report.HeldBack, &report.NotCarried, &report.Merged,
	} {
		slices.Sort(*list)
		*list = slices.Compact(*list)
	}
	slices.SortStableFunc(report.Conflicts, compareConflicts)
	report.Bulky = findBulk(c.own)
	return tree, report
}
