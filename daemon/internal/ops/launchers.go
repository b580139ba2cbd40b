package ops

import (
	"log/slog"
	"path/filepath"
	"slices"
	"sync"

	"karapace.org/karapace/daemon/internal/launchers"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// AddLauncher makes a menu entry or a command for an environment's name.
func (d *Daemon) AddLauncher(
	query string, opts dbusapi.AddLauncherOptions,
) (result dbusapi.AddLauncherResult, err error) {
	if d.system {
		return result, store.Errorf(store.ErrInvalid,
			"launchers are for your own store, since nothing runs from the system's; leave out --system")
	}
	session, env, err := d.pinned(query)
	if err != nil {
		return result, err
	}
	defer session.Close()

	listing, err := d.store.List()
	if err != nil {
		return result, err
	}
	name := env.Name
	if slices.Contains(describe(listing, env).Aliases, query) {
		name = store.Name(query)
	}
	if name == "" {
		return result, store.Errorf(store.ErrInvalid,
			"a launcher follows a name, and %s has none; give it one with `karapacectl rename`", env.Label())
	}

	shell := d.remotes.Shell(opts.Shell)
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
	if err := d.launchers.Add(launcher); err != nil {
		return result, err
	}

	all, err := d.launchers.List()
	manifest, _ := session.Manifest(env) // One that is missing offers nothing.
	result.Launcher = launcher.Describe()
	result.Offered = slices.DeleteFunc(manifest.GUIApps, func(app string) bool {
		return slices.ContainsFunc(all, func(l launchers.Launcher) bool { return l.Name == name && l.App == app })
	})
	return result, err
}

// Launchers lists the store's launchers.
func (d *Daemon) Launchers() ([]dbusapi.Launcher, error) {
	d.TidyLaunchers("")
	all, err := d.launchers.List()
	return convertAll(all, launchers.Launcher.Describe), err
}

// RemoveLauncher removes one launcher.
func (d *Daemon) RemoveLauncher(name, app string) (dbusapi.Launcher, error) {
	removed, err := d.launchers.Remove(store.Name(name), app)
	return removed.Describe(), err
}

// TidyLaunchers moves the launchers of names that are gone to successor, or removes them if that is "".
// A failure does not undo what happened to the name, so it is only logged.
func (d *Daemon) TidyLaunchers(successor store.Name) {
	if err := d.launchers.Follow(d.nameExists(), successor); err != nil {
		slog.Warn("a launcher could not follow its environment", "error", err)
	}
}

// nameExists reads the names when it is first asked. While a record is damaged, any name may exist.
func (d *Daemon) nameExists() func(store.Name) bool {
	list := sync.OnceValues(d.List)
	return func(name store.Name) bool {
		envs, err := list()
		return err != nil || slices.ContainsFunc(envs, func(env dbusapi.Environment) bool {
			return env.State == dbusapi.Damaged || env.Name != nil && *env.Name == string(name) ||
				slices.Contains(env.Aliases, string(name))
		})
	}
}
