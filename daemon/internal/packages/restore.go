package packages

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"karapace.org/karapace/daemon/internal/inventory"
)

// Restorer has what it takes, beyond Apply, to give a user their packages back on another tree.
type Restorer interface {
	// Successors maps packages that no repository has to the one that has taken their place, where there is one.
	Successors(ctx context.Context, sys System, keys []string) (map[string]string, error)
	// MarkDependencies marks those of the packages that are installed as not asked for.
	MarkDependencies(ctx context.Context, sys System, keys []string) error
	// InstallVersions installs exactly these versions, also over newer ones. apt takes them from their files, which
	// lie in one folder, and the others from the repositories. It returns false if the manager finds no way to do so.
	InstallVersions(ctx context.Context, sys System, versions []Archive) (bool, error)
}

func (m *manager) MarkDependencies(ctx context.Context, sys System, keys []string) error {
	present, _, err := m.partitionInstalled(ctx, sys, keys)
	if err != nil {
		return err
	}
	return m.run(ctx, sys, m.markDependency, present)
}

func (m *manager) InstallVersions(ctx context.Context, sys System, versions []Archive) (bool, error) {
	if m.name == inventory.Apt {
		return m.installDebs(ctx, sys, versions)
	}
	if err := m.Refresh(ctx, sys); err != nil {
		return false, err
	}

	// The rest of the tree must stay, so nothing is allowed to be erased for the sake of these.
	line := slices.DeleteFunc(slices.Clone(m.install), func(word string) bool {
		return word == "--allowerasing" || word == "--force-resolution"
	})
	if m.name == inventory.Zypper {
		line = append(line, "--oldpackage")
	}

	var pins []string
	for _, version := range versions {
		pins = append(pins, m.pin(version))
	}
	return succeeded(m.run(ctx, sys, line, pins))
}

func (m *manager) installDebs(ctx context.Context, sys System, debs []Archive) (bool, error) {
	dir := filepath.Dir(debs[0].Path)
	install := func(options ...string) Command {
		words := append(options, "--allow-downgrades", "--allow-change-held-packages", "--no-remove")
		for _, deb := range debs {
			words = append(words, archivesDir+"/"+filepath.Base(deb.Path))
		}
		return withArchives(m.command(m.install, words), dir, true)
	}

	// The lists are fetched only if the files need something that is not installed.
	possible, err := succeeded(sys.Run(ctx, install("--simulate")))
	if !possible && err == nil {
		if err = m.Refresh(ctx, sys); err == nil {
			possible, err = succeeded(sys.Run(ctx, install("--simulate")))
		}
	}
	if !possible {
		return false, err
	}
	return true, sys.Run(ctx, install())
}

// succeeded tells a command's refusal from a failure to run it.
func succeeded(err error) (bool, error) {
	if _, refused := errors.AsType[*CommandError](err); refused {
		return false, nil
	}
	return err == nil, err
}
