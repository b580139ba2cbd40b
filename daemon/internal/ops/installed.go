package ops

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Packages lists what is installed in an environment, with its uncommitted changes.
func (d *Daemon) Packages(caller Caller, query string, opts dbusapi.JobOptions) (*Job, error) {
	spec := jobSpec{kind: "packages", caller: caller, options: opts}

	return envJob(d, spec, query, nil, func(t *task, env store.Metadata) (dbusapi.PackagesResult, error) {
		sys, err := d.systemOf(t, env)
		if err != nil {
			return dbusapi.PackagesResult{}, err
		}
		return t.listPackages(env, sys)
	})
}

// systemOf returns as much of an environment as it takes to list its packages. Nothing is written to its changes.
func (d *Daemon) systemOf(t *task, env store.Metadata) (packages.System, error) {
	scratch, err := t.session.TempDir()
	if err != nil {
		return packages.System{}, err
	}

	// An environment of the original lies on an image, and so has more than one folder.
	lowers, err := t.session.Lowers(env)
	if err != nil {
		root, err := t.packageRoot(env, scratch+"/tree")
		if err != nil {
			return packages.System{}, err
		}
		lowers = []string{root}
	}

	upper := filepath.Join(d.envDir(env.ID), "upper")
	if _, err := os.Stat(upper); err == nil && d.store.HasChanges(env.ID) {
		lowers = append([]string{upper}, lowers...)
	}
	return packages.System{Lowers: lowers, Dir: scratch + "/run"}, nil
}

func (t *task) listPackages(env store.Metadata, sys packages.System) (dbusapi.PackagesResult, error) {
	result := dbusapi.PackagesResult{EnvID: envID(env.ID), Name: string(env.Name)}
	result.Distribution, result.Release = distributionOf(sys)

	manager, err := packages.Detect(sys)
	if errors.Is(err, packages.ErrNoManager) {
		result.Outcome = outcome(env.Label()+" has no packages", fmt.Sprintf("no package of %s can be listed, because %v", env.Label(), err))
		return result, nil
	}
	if err != nil {
		return dbusapi.PackagesResult{}, err
	}
	installed, err := manager.Installed(t.ctx, sys)
	if err != nil {
		return dbusapi.PackagesResult{}, err
	}

	result.Manager = manager.Name()
	result.Packages = convertAll(installed, func(p packages.Package) dbusapi.Package {
		return dbusapi.Package{
			Name: printable.String(p.Name), Version: printable.String(p.Version), Arch: printable.String(p.Arch), Requested: p.Requested,
		}
	})
	result.Outcome = outcome(fmt.Sprintf("%s has %s", env.Label(), count(len(installed), "package")))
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
