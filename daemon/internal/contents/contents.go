// Package contents lists the packages of a version, and keeps that list for the time when the version is gone.
package contents

import (
	"log/slog"
	"maps"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Lister lists packages.
type Lister struct {
	Store   *store.Store
	Catalog *catalog.Catalog
}

// Of lists the packages of a version that is in the store. The list is kept for the log.
func (l *Lister) Of(t *jobs.Task, env store.Metadata) (Packages, error) {
	if kept, found := l.Kept(env.ID); found {
		return kept, nil
	}

	list := Packages{}
	err := withTree(t, env, func(tree inventory.Tree) error {
		installed, err := inventory.Detect(tree).Packages(t.Ctx, tree)
		for _, p := range installed {
			list[printable.String(p.Key())] = printable.String(p.Version)
		}
		return err
	})
	if err != nil {
		return nil, err
	}

	_ = l.keep(env.ID, list) // On a full disk it is worked out again next time.
	return list, nil
}

// withTree reads a version where it is unpacked, and otherwise straight from its layers.
func withTree(t *jobs.Task, env store.Metadata, read func(inventory.Tree) error) error {
	if lowers, err := t.Session.Lowers(env); err == nil {
		return read(packages.System{Lowers: lowers}.Tree())
	}

	forest := trees.NewForest(t)
	defer forest.Close()
	forest.Unverified = true

	tree, err := forest.Of(env)
	if err != nil {
		return err
	}
	return read(inventory.InLayers(tree))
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
