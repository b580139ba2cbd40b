package contents

import (
	"context"
	"fmt"
	"path/filepath"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Packages lists what is installed in an environment, with its uncommitted changes.
func (l *Lister) Packages(caller jobs.Caller, query string, opts dbusapi.JobOptions) (*jobs.Job, error) {
	spec := jobs.Spec{Kind: "packages", Caller: caller, Options: opts}

	return catalog.StartJob(l.Catalog, spec, query, nil, l.list)
}

func (l *Lister) list(t *jobs.Task, env store.Metadata) (result dbusapi.PackagesResult, err error) {
	read := func(tree inventory.Tree) (err error) {
		result, err = describe(t.Ctx, env, tree)
		return err
	}
	if !l.Store.HasChanges(env.ID) {
		err = withTree(t, env, read)
		return result, err
	}

	// The changes are a folder, which can only be read on top of other folders.
	lowers, err := t.Session.Lowers(env)
	if err != nil {
		rootfs, err := trees.Rootfs(t, env)
		if err != nil {
			return result, err
		}
		lowers = []string{rootfs}
	}
	upper := filepath.Join(l.Store.Root(), "env", env.ID.String(), "upper")
	err = read(packages.System{Lowers: append([]string{upper}, lowers...)}.Tree())
	return result, err
}

func describe(ctx context.Context, env store.Metadata, tree inventory.Tree) (dbusapi.PackagesResult, error) {
	manager := inventory.Detect(tree)
	installed, err := manager.Packages(ctx, tree)
	if err != nil {
		return dbusapi.PackagesResult{}, fmt.Errorf("%w; `karapacectl run %s` lets you ask its own manager", err,
			env.Label())
	}

	id, release := inventory.Distribution(tree)
	result := dbusapi.PackagesResult{
		EnvID: reply.EnvID(env.ID), Name: string(env.Name), Manager: string(manager),
		Distribution: printable.String(id), Release: printable.String(release),
	}
	result.Packages = reply.Each(installed, func(p inventory.Package) dbusapi.Package {
		return dbusapi.Package{
			Name: printable.String(p.Name), Version: printable.String(p.Version), Arch: printable.String(p.Arch),
			Source: printable.String(p.Source), SourceVersion: printable.String(p.SourceVersion),
			Requested: p.Requested,
		}
	})

	result.Outcome = reply.Outcome(fmt.Sprintf("%s has %s", env.Label(), reply.Count(len(installed), "package")))
	if len(installed) == 0 {
		result.Outcome = reply.Outcome(env.Label()+" has no packages",
			fmt.Sprintf("no package of %s can be listed, because it has no record of dpkg, rpm, pacman or apk",
				env.Label()))
	}
	return result, nil
}
