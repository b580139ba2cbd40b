package ops

import (
	"errors"
	"log/slog"
	"maps"
	"slices"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
)

// plainDatabases are all that it takes to list the packages of apt or pacman, and to name their distribution.
var plainDatabases = []string{
	"/usr/bin/apt-get", "/var/lib/dpkg/status", "/var/lib/apt/extended_states",
	"/usr/bin/pacman", "/var/lib/pacman/local",
	"/etc/os-release", "/usr/lib/os-release",
}

// inventory lists the packages of a version that is in the store. The list is kept for the log.
func (t *task) inventory(env store.Metadata) (history.Packages, error) {
	if kept, found := t.history().Packages(env.ID); found {
		return kept, nil
	}

	scratch, err := t.session.TempDir()
	if err != nil {
		return nil, err
	}
	rootfs, err := t.packageRoot(env, scratch+"/tree")
	if err != nil {
		return nil, err
	}

	sys := packages.System{Lowers: []string{rootfs}, Dir: scratch + "/run"}
	var installed []packages.Package
	manager, err := packages.Detect(sys)
	if err == nil {
		installed, err = manager.Installed(t.ctx, sys)
	}
	if err != nil && !errors.Is(err, packages.ErrNoManager) {
		return nil, err
	}

	list := history.Packages{}
	for _, p := range installed {
		list[p.Key()] = p.Version
	}

	_ = t.history().KeepPackages(env.ID, list) // On a full disk it is worked out again next time.
	return list, nil
}

// packageRoot returns a folder in which a version's packages can be listed. It
// unpacks the whole tree only for rpm, whose database takes its own program to read.
func (t *task) packageRoot(env store.Metadata, spare string) (string, error) {
	if lowers, err := t.session.Lowers(env); err == nil {
		return lowers[0], nil
	}

	trees := t.newForest()
	defer trees.close()
	trees.unverified = true

	tree, err := trees.of(env)
	if err != nil {
		return "", err
	}
	if tree.Get("/usr/bin/rpm") != nil && tree.Get("/usr/bin/apt-get") == nil {
		return t.rootfsOf(env)
	}
	return spare, tree.Select(plainDatabases...).UnpackOver(t.ctx, spare, filetree.New())
}

// rememberPackages lists the packages of the earlier versions that are still
// plain, so that the log can say what changed once they are packed or collected.
func (t *task) rememberPackages() {
	records, err := t.history().All()
	if err != nil {
		return // The job that follows meets the same error, and reports it.
	}
	listing, err := t.session.Store().List()
	if err != nil {
		return
	}

	// A session of its own, whose pins are gone before anything is collected.
	session, err := t.session.Store().Begin()
	if err != nil {
		return
	}
	defer session.Close()
	reader := *t
	reader.session = session

	for _, record := range records {
		for _, version := range record.Versions {
			if env, held := listing.Get(version.ID); held && env.RefCount == 0 {
				if _, err := reader.inventory(env); err != nil {
					slog.Debug("could not list a version's packages", "env", env.ID.Short(), "error", err)
				}
			}
		}
	}

	if len(listing.Damaged) == 0 {
		_ = t.history().ForgetPackages(records) // What stays is tried again next time.
	}
}

// packageChanges compares two lists. The result is sorted by name.
func packageChanges(before, after history.Packages) []dbusapi.PackageChange {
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
