// Package packages puts apt, dnf, zypper and pacman behind one interface.
//
// It owns the managers' commands and where they keep their files; package
// inventory reads their records. It never runs a program of the host.
// Each manager is the tree's own and runs in a sandbox on that tree, and a
// tree's files are read without following a link out of it.
package packages

import (
	"context"
	"errors"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
)

// Manager is the package manager of a tree.
type Manager interface {
	// Name is apt, dnf, zypper or pacman.
	Name() string
	// Installed lists the packages, sorted by key. It runs nothing, and nor does Files.
	Installed(ctx context.Context, sys System) ([]Package, error)
	// Files tells which files the installed packages brought. Folders are not listed.
	Files(ctx context.Context, sys System) (Files, error)
	// CompareVersions orders two versions of a package by this manager's rules.
	CompareVersions(a, b string) int
	// Role tells what an absolute path is to the manager.
	Role(path string) Role
	// Apply makes a change with what the repositories offer today, and returns the extras that they lack.
	// After an error, the system's upper folder must be thrown away.
	Apply(ctx context.Context, sys System, change Change) (skipped []string, err error)

	Pinner
	Restorer
}

// Pinner installs in two stages, so that the same archives can be installed again on another day.
type Pinner interface {
	// Refresh downloads the repositories' lists, which Resolve and Fetch need.
	Refresh(ctx context.Context, sys System) error
	// Resolve returns the archives that installing the requests takes, sorted by name. It keeps to the
	// versions of preferred where it can. A manager that must download them to tell leaves them in sys.Dir.
	Resolve(ctx context.Context, sys System, requests []string, preferred []Archive) ([]Archive, error)
	// Fetch downloads exactly these archives into sys.Dir, and returns them with their paths.
	Fetch(ctx context.Context, sys System, pins []Archive) ([]Archive, error)
	// InstallArchives installs, without the network, archives that lie on the file system of sys.Dir.
	InstallArchives(ctx context.Context, sys System, archives []Archive, requests []string) error
}

// Package is an installed package.
type Package = inventory.Package

// ErrNoManager is the answer for a tree that has none of the four managers.
var ErrNoManager = errors.New("it has no apt, dnf, zypper or pacman")

// Detect returns the manager of a tree.
func Detect(sys System) (Manager, error) {
	tree := sys.view()

	switch inventory.Detect(tree) {
	case inventory.Apt:
		return &manager{apt()}, nil
	case inventory.Dnf:
		if tree.Exists("/usr/bin/dnf5") {
			return &manager{dnf5()}, nil
		}
		return &manager{dnf4()}, nil
	case inventory.Zypper:
		return &manager{zypper()}, nil
	case inventory.Pacman:
		return &manager{pacman()}, nil
	}
	return nil, ErrNoManager
}

// UnavailableError names packages that no repository offers.
type UnavailableError struct {
	// Names have a version after them where a certain one was wanted.
	Names []string
}

func (e *UnavailableError) Error() string {
	return "no repository offers " + strings.Join(e.Names, ", ")
}

// ByKey indexes a list of packages.
func ByKey(list []Package) map[string]Package {
	index := make(map[string]Package, len(list))
	for _, p := range list {
		index[p.Key()] = p
	}
	return index
}
