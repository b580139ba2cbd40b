// Package remotes owns the configuration of remotes, and turns what a caller
// names into something to dial. The files are read afresh for each use. Stored
// credentials go only to the URL that they were stored for, and never into a
// listing or an error.
package remotes

import (
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

const (
	configFile = "remotes.toml"
	// The original's one remote appears under originalName.
	originalFile = "remote.json"
	originalName = "original"
)

// Config is the remotes of one daemon.
type Config struct {
	dir    string
	system bool
	mu     sync.Mutex // held from reading the file to writing it
}

// NewConfig returns the configuration in dir. system is for a daemon that serves other users.
func NewConfig(dir string, system bool) *Config { return &Config{dir: dir, system: system} }

// List returns the remotes by name.
func (c *Config) List() ([]dbusapi.Remote, error) {
	f, err := c.read()
	if _, known := f.Remotes[f.Default]; err == nil && !known && f.Default != "" {
		err = store.Errorf(store.ErrInvalid,
			"%s has the default %q, which is no remote's name; correct it, or run `karapacectl remote default NAME`",
			filepath.Join(c.dir, configFile), f.Default)
	}
	var list []dbusapi.Remote
	for _, name := range slices.Sorted(maps.Keys(f.Remotes)) {
		list = append(list, f.describe(name))
	}
	return list, err
}

// Add configures a remote. The first one becomes the default.
func (c *Config) Add(name, location string, opts dbusapi.AddRemoteOptions) (dbusapi.Remote, error) {
	if _, err := store.ParseName(name); err != nil {
		return dbusapi.Remote{}, err
	}
	e := entry{
		URL:      location,
		Token:    opts.Token,
		Username: opts.Username,
		Password: opts.Password,
		CA:       opts.CA,
		Proxy:    opts.Proxy,
	}
	if err := e.normalize(); err != nil {
		return dbusapi.Remote{}, err
	}
	f, err := c.change(func(f *file) error {
		if old, taken := f.Remotes[name]; taken {
			return store.Errorf(store.ErrExists, "the remote %s is %s already; `karapacectl remote remove %s` first",
				name, old.URL, name)
		}
		f.add(name, e, opts.Default)
		f.inheritSigning(name)
		return nil
	})
	return f.describe(name), err
}

// Remove forgets a remote and its credentials. Its keys stay with the other names of its place.
func (c *Config) Remove(name string) error {
	_, err := c.change(func(f *file) error {
		e, err := f.require(name)
		if err != nil {
			return err
		}
		if e.fromOriginal {
			return c.errOriginal()
		}
		if err := f.bequeathSigning(name); err != nil {
			return err
		}

		delete(f.Remotes, name)
		if f.Default == name {
			f.Default = ""
		}
		return nil
	})
	return err
}

func (c *Config) errOriginal() error {
	return store.Errorf(store.ErrInvalid, "that remote comes from %s; edit or delete that file",
		filepath.Join(c.dir, originalFile))
}

// SetDefault chooses the remote for calls that name none.
func (c *Config) SetDefault(name string) error {
	_, err := c.change(func(f *file) error {
		_, err := f.require(name)
		f.Default = name
		return err
	})
	return err
}

// KeepCredentials stores a target's credentials. A URL that is not configured gets a name from its host.
func (c *Config) KeepCredentials(target Target) (dbusapi.Remote, error) {
	name := target.name
	f, err := c.change(func(f *file) error {
		e := target.entry
		e.fromOriginal = false
		if name != "" {
			// A key may have been withdrawn while the login was being tried.
			e.signingFields = f.Remotes[name].signingFields
			f.Remotes[name] = e
			return nil
		}
		name = f.unusedName(e)
		f.add(name, e, false)
		f.inheritSigning(name)
		return nil
	})
	return f.describe(name), err
}

// ForgetCredentials removes the credentials of a configured remote, given by name or URL.
func (c *Config) ForgetCredentials(remote string) (dbusapi.Remote, error) {
	var name string
	f, err := c.change(func(f *file) (err error) {
		var e entry
		switch name, e, err = f.lookUp(remote); {
		case err != nil:
			return err
		case name == "":
			return store.Errorf(store.ErrNotFound, "%s is not a configured remote, so nothing is stored for it", e.URL)
		case e.fromOriginal:
			return c.errOriginal()
		}
		e.Token, e.Username, e.Password = "", "", ""
		f.Remotes[name] = e
		return nil
	})
	return f.describe(name), err
}
