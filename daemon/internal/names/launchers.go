package names

import (
	"path/filepath"
	"slices"

	"karapace.org/karapace/daemon/internal/launchers"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// AddLauncher makes a menu entry or a command for an environment's name.
func (o *Office) AddLauncher(
	query string, opts dbusapi.AddLauncherOptions,
) (result dbusapi.AddLauncherResult, err error) {
	if o.Sessions.System {
		return result, store.Errorf(store.ErrInvalid,
			"launchers are for your own store, since nothing runs from the system's; leave out --system")
	}
	found, err := o.Catalog.Find(query)
	if err != nil {
		return result, err
	}
	session, err := o.Store.Begin()
	if err != nil {
		return result, err
	}
	defer session.Close()

	env, name := found.Metadata, found.Name
	if name == "" {
		return result, store.Errorf(store.ErrInvalid,
			"a launcher follows a name, and %s has none; give it one with `karapacectl rename`", env.Label())
	}

	shell := o.Config.Shell(opts.Shell)
	dataHome := shell.Get("XDG_DATA_HOME")
	if !filepath.IsAbs(dataHome) {
		dataHome = filepath.Join(shell.Get("HOME"), ".local/share")
	}
	launcher := launchers.Launcher{
		Name: name, App: opts.App, Application: opts.Application,
		Program:  []byte(opts.Program),
		DataHome: []byte(dataHome),
		BinDir:   []byte(filepath.Join(shell.Get("HOME"), ".local/bin")),
	}
	if err := o.Catalog.Launchers.Add(launcher); err != nil {
		return result, err
	}

	all, err := o.Catalog.Launchers.List()
	manifest, _ := session.Manifest(env) // One that is missing offers nothing.
	result.Launcher = launcher.Describe()
	result.Offered = slices.DeleteFunc(manifest.GUIApps, func(app string) bool {
		return slices.ContainsFunc(all, func(l launchers.Launcher) bool { return l.Name == name && l.App == app })
	})
	return result, err
}

// Launchers lists the store's launchers.
func (o *Office) Launchers() ([]dbusapi.Launcher, error) {
	all, err := o.Catalog.Launchers.List()
	return reply.Each(all, launchers.Launcher.Describe), err
}

// RemoveLauncher removes one launcher.
func (o *Office) RemoveLauncher(name, app string) (dbusapi.Launcher, error) {
	removed, err := o.Catalog.Launchers.Remove(store.Name(name), app)
	return removed.Describe(), err
}
