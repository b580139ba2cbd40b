package contents

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Packages lists what is installed in an environment, with its uncommitted changes.
func (l *Lister) Packages(caller jobs.Caller, query string, opts dbusapi.JobOptions) (*jobs.Job, error) {
	spec := jobs.Spec{Kind: "packages", Caller: caller, Options: opts}

	return catalog.StartJob(l.Catalog, spec, query, nil, func(t *jobs.Task, env store.Metadata) (dbusapi.PackagesResult, error) {
		sys, err := l.systemOf(t, env)
		if err != nil {
			return dbusapi.PackagesResult{}, err
		}
		return listPackages(t, env, sys)
	})
}

// systemOf returns as much of an environment as it takes to list its packages. Nothing is written to its changes.
func (l *Lister) systemOf(t *jobs.Task, env store.Metadata) (packages.System, error) {
	scratch, err := t.Session.TempDir()
	if err != nil {
		return packages.System{}, err
	}

	// An environment of the original lies on an image, and so has more than one folder.
	lowers, err := t.Session.Lowers(env)
	if err != nil {
		root, err := packageRoot(t, env, scratch+"/tree")
		if err != nil {
			return packages.System{}, err
		}
		lowers = []string{root}
	}

	upper := filepath.Join(l.Store.Root(), "env", env.ID.String(), "upper")
	if _, err := os.Stat(upper); err == nil && l.Store.HasChanges(env.ID) {
		lowers = append([]string{upper}, lowers...)
	}
	return packages.System{Lowers: lowers, Dir: scratch + "/run"}, nil
}

func listPackages(t *jobs.Task, env store.Metadata, sys packages.System) (dbusapi.PackagesResult, error) {
	result := dbusapi.PackagesResult{EnvID: reply.EnvID(env.ID), Name: string(env.Name)}
	result.Distribution, result.Release = distributionOf(sys)

	manager, err := packages.Detect(sys)
	if errors.Is(err, packages.ErrNoManager) {
		result.Outcome = reply.Outcome(env.Label()+" has no packages", fmt.Sprintf("no package of %s can be listed, because %v", env.Label(), err))
		return result, nil
	}
	if err != nil {
		return dbusapi.PackagesResult{}, err
	}
	installed, err := manager.Installed(t.Ctx, sys)
	if err != nil {
		return dbusapi.PackagesResult{}, err
	}

	result.Manager = manager.Name()
	result.Packages = reply.Each(installed, func(p packages.Package) dbusapi.Package {
		return dbusapi.Package{
			Name: printable.String(p.Name), Version: printable.String(p.Version), Arch: printable.String(p.Arch), Requested: p.Requested,
		}
	})
	result.Outcome = reply.Outcome(fmt.Sprintf("%s has %s", env.Label(), reply.Count(len(installed), "package")))
	return result, nil
}

// distributionOf reads ID and VERSION_ID of os-release(5), whose values are single words.
func distributionOf(sys packages.System) (id, release string) {
	text, _ := sys.ReadFile("/etc/os-release") // A tree need not say what it is.
	if text == "" {
		text, _ = sys.ReadFile("/usr/lib/os-release")
	}

	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		value = printable.String(fmt.Sprintf("%.80s", strings.Trim(value, `"'`)))

		switch key {
		case "ID":
			id = value
		case "VERSION_ID":
			release = value
		}
	}
	return id, release
}
