// Package pkgstate carries what a package manager remembers for the user, beyond which packages are installed:
// architectures, holds and locks, marks, diversions, overrides, alternatives, answers and keys.
//
// A manager's database is right only for the tree in which it was written, so it
// is never copied. Its plain records are merged into the new version's, and the
// rest is told to the new version's own programs. What cannot follow is named.
package pkgstate

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/stranding"
)

// maxRecordSize bounds a manager's file. debconf's templates of a full desktop have 6 MB.
const maxRecordSize = 64 << 20

// Side is the user's tree before or after a set of changes.
type Side struct {
	Tree *filetree.Tree
	// System has at least the manager's own files of that tree.
	System    packages.System
	Installed []packages.Package
}

// State is what one set of changes made the manager remember. Its methods are
// called in the order of this file. The zero State has nothing to carry.
type State struct {
	before, after *filetree.Tree
	reader        filetree.Reader

	// holds are to stay at their versions. released are held no longer, and demoted no longer asked for.
	holds             []packages.Package
	released, demoted []string
	// alternatives are the records of the groups that were changed.
	alternatives []string
	keys         keyChange

	Outcome
}

// Outcome is what the user must be told.
type Outcome struct {
	// NotCarried names what could not follow.
	NotCarried []string
	// HeldBack are the packages that stay at an older version than the new base has.
	HeldBack []string
	Stranded []stranding.Item
}

// Keeps reports whether a path outside the manager's database holds something that it remembers.
func Keeps(name string) bool {
	return lockFiles[name] != nil || strings.HasPrefix(name, pacmanKeyring) ||
		slices.Contains(alternativesFolders, path.Dir(name))
}

// Survey compares two sides. onto is the tree that the changes go to, and without names packages to leave alone.
func Survey(ctx context.Context, before, after Side, onto *filetree.Tree, without []string) (*State, error) {
	s := &State{before: before.Tree, after: after.Tree, reader: filetree.Reader{Limit: maxRecordSize}}

	s.surveyPackages(before, after, without)
	err := errors.Join(s.surveyAlternatives(), s.surveyKeys(ctx, before, after, onto))
	return s, errors.Join(err, s.reader.Err)
}

func (s *State) cannotCarry(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(s.NotCarried, text) {
		s.NotCarried = append(s.NotCarried, text)
	}
}

// Covers reports whether State carries a change to this path, which must then not be copied.
func (s *State) Covers(name string) bool {
	if s.after == nil {
		return false
	}
	isMerged := func(file recordFile) bool { return file.path == name }
	return slices.ContainsFunc(recordFiles, isMerged) || s.coversAlternative(name) || s.keys.covers(name)
}

var (
	// rewritten are the parts of the databases that installing the packages writes again.
	rewritten = []string{
		"/var/lib/dpkg/status*", "/var/lib/dpkg/available*", "/var/lib/dpkg/info", "/var/lib/dpkg/triggers",
		"/var/lib/dpkg/updates", "/var/lib/dpkg/tmp.ci", "/var/lib/apt/extended_states", "/var/lib/apt/daily_lock",
		"/var/lib/apt/listchanges*", "/var/lib/apt/mirrors", "/var/lib/rpm", "/usr/lib/sysimage/rpm",
		"/usr/lib/sysimage/libdnf5/packages.toml", "/usr/lib/sysimage/libdnf5/nevras.toml",
		"/usr/lib/sysimage/libdnf5/system.toml", "/var/lib/dnf/*.pid", "/var/lib/zypp/AutoInstalled",
		"/var/lib/zypp/LastDistributionFlavor", "/var/lib/pacman/local",
	}
	histories = []string{"/var/lib/dnf/history*", "/usr/lib/sysimage/libdnf5/transaction_history.sqlite*"}
	// scriptsOwn are kept by the packages' scripts, so that the new version's are as good as the user's.
	scriptsOwn = []string{"/var/lib/ucf", "/var/lib/systemd"}
)

// Copies reports whether a change to another path of the database is to be made as to any
// file. contested says that the new version has changed that path too, in another way.
func (s *State) Copies(name string, contested bool) bool {
	switch {
	case packages.Covers(rewritten, name):
	case packages.Covers(histories, name):
		s.cannotCarry("dnf's history, which in dnf 4 is also its record of installed groups")
	case !contested:
		return true
	case !packages.Covers(scriptsOwn, name):
		s.cannotCarry("your change to %s, which the new version has changed too", name)
	}
	return false
}

// MergeEarly edits a tree on which the packages are about to be installed.
func (s *State) MergeEarly(tree *filetree.Tree) error {
	if s.after == nil {
		return nil
	}
	for _, file := range recordFiles {
		s.mergeRecords(tree, file, file.late)
	}
	return s.reader.Err
}

// NeedsCommands reports whether the next two methods have anything to do.
func (s *State) NeedsCommands() bool {
	return len(s.holds)+len(s.released)+len(s.demoted)+len(s.alternatives) > 0 || !s.keys.empty()
}

// BeforePackages prepares the installation. It returns the packages that are settled, and must be left out of it.
func (s *State) BeforePackages(ctx context.Context, m packages.Manager, sys packages.System) ([]string, error) {
	if err := s.changeKeys(ctx, sys); err != nil {
		return nil, err
	}
	return s.installHolds(ctx, m, sys)
}

// AfterPackages does what needs the packages to be there.
func (s *State) AfterPackages(ctx context.Context, m packages.Manager, sys packages.System) error {
	if err := s.checkHolds(ctx, m, sys); err != nil {
		return err
	}
	if err := m.MarkDependencies(ctx, sys, s.demoted); err != nil {
		return err
	}
	return s.chooseAlternatives(ctx, sys)
}

// MergeLate edits the tree that has the packages. renumber gives a file of the user's its owner in that tree.
func (s *State) MergeLate(tree *filetree.Tree, renumber func(*filetree.Node) *filetree.Node) error {
	if s.after == nil {
		return nil
	}
	for _, file := range recordFiles {
		if file.late {
			s.mergeRecords(tree, file, false)
		}
	}
	s.applyOverrides(tree, renumber)
	return s.reader.Err
}

// try runs a command whose failure costs only the thing that it was to carry.
func (s *State) try(ctx context.Context, sys packages.System, thing string, command packages.Command) error {
	command.NoNetwork = true

	err := sys.Run(ctx, command)
	if err != nil && ctx.Err() == nil {
		s.cannotCarry("%s (%v)", thing, err)
		return nil
	}
	return err
}
