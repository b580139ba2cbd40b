// Package contents lists the packages of a version, and keeps that list for the time when the version is gone.
package contents

import (
	"errors"
	"log/slog"
	"maps"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// Lister lists packages.
type Lister struct {
	Store   *store.Store
	Catalog *catalog.Catalog
}

// plainDatabases are all that it takes to list the packages of apt or pacman, and to name their distribution.
var plainDatabases = []string{
	"/usr/bin/apt-get", "/var/lib/dpkg/status", "/var/lib/apt/extended_states",
	"/usr/bin/pacman", "/var/lib/pacman/local",
	"/etc/os-release", "/usr/lib/os-release",
}

// Of lists the packages of a version that is in the store. The list is kept for the log.
func (l *Lister) Of(t *jobs.Task, env store.Metadata) (Packages, error) {
	if kept, found := l.Kept(env.ID); found {
		return kept, nil
	}

	scratch, err := t.Session.TempDir()
	if err != nil {
		return nil, err
	}
	rootfs, err := packageRoot(t, env, scratch+"/tree")
	if err != nil {
		return nil, err
	}

	sys := packages.System{Lowers: []string{rootfs}, Dir: scratch + "/run"}
	var installed []packages.Package
	manager, err := packages.Detect(sys)
	if err == nil {
		installed, err = manager.Installed(t.Ctx, sys)
	}
	if err != nil && !errors.Is(err, packages.ErrNoManager) {
		return nil, err
	}

	list := Packages{}
	for _, p := range installed {
		list[p.Key()] = p.Version
	}

	_ = l.keep(env.ID, list) // On a full disk it is worked out again next time.
	return list, nil
}

// packageRoot returns a folder in which a version's packages can be listed. It
// unpacks the whole tree only for rpm, whose database takes its own program to read.
func packageRoot(t *jobs.Task, env store.Metadata, spare string) (string, error) {
	if lowers, err := t.Session.Lowers(env); err == nil {
		return lowers[0], nil
	}

	forest := trees.NewForest(t)
	defer forest.Close()
	forest.Unverified = true

	tree, err := forest.Of(env)
	if err != nil {
		return "", err
	}
	if tree.Get("/usr/bin/rpm") != nil && tree.Get("/usr/bin/apt-get") == nil {
		return trees.Rootfs(t, env)
	}
	return spare, tree.Select(plainDatabases...).UnpackOver(t.Ctx, spare, filetree.New())
}

// Remember lists the packages of the earlier versions that are still plain,
// so that the log can say what changed once they are packed or gone.
func (l *Lister) Remember(t *jobs.Task) {
	records, err := l.Catalog.All()
	listing, listErr := l.Store.List()
	if err != nil || listErr != nil {
		return // The job that follows meets the same error, and reports it.
	}

	for _, record := range records {
		for _, version := range record.Versions {
			if env, plain := listing.Get(version.ID); plain && env.RefCount == 0 {
				// Apart, so that its pins are gone before anything is collected.
				err := t.Apart(func(t *jobs.Task) error {
					_, err := l.Of(t, env)
					return err
				})
				if err != nil {
					slog.Debug("could not list a version's packages", "env", env.ID.Short(), "error", err)
				}
			}
		}
	}

	if len(listing.Damaged) == 0 {
		_ = l.forget(records) // What stays is tried again next time.
	}
}

// Changes compares two lists. The result is sorted by name.
func Changes(before, after Packages) []dbusapi.PackageChange {
	names := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(names)

	changes := []dbusapi.PackageChange{}
	for _, name := range slices.Compact(names) {
		if before[name] != after[name] {
			changes = append(changes, dbusapi.PackageChange{Name: name, Old: before[name], New: after[name]})
		}
	}
	return changes
}
