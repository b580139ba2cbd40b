// Package remotes owns the configuration of remotes, and turns what a caller
// names into something to dial. The files are read afresh for each use. Stored
// credentials go only to the URL that they were stored for, and never into a
// listing or an error.
package remotes

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/pelletier/go-toml/v2"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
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

type file struct {
	Default string           `toml:"default,omitempty"`
	Remotes map[string]entry `toml:"remotes"`
}

type entry struct {
	URL      string `toml:"url"`
	Token    string `toml:"token,omitempty"`
	Username string `toml:"username,omitempty"`
	Password string `toml:"password,omitempty"`
	Proxy    string `toml:"proxy,omitempty"`
	CA       string `toml:"ca,omitempty,multiline"`

	fromOriginal bool
}

func (c *Config) read() (file, error) {
	var f file
	path := filepath.Join(c.dir, configFile)
	if err := textfile.ReadTOML(path, &f); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return f, store.Errorf(store.ErrInvalid, "%w", err)
	}
	if f.Remotes == nil {
		f.Remotes = map[string]entry{}
	}
	for name, e := range f.Remotes {
		if err := e.normalize(); err != nil {
			return f, fmt.Errorf("%s, remote %q: %w", path, name, err)
		}
		f.Remotes[name] = e
	}
	if _, known := f.Remotes[originalName]; !known {
		original, err := c.readOriginal()
		if err == nil {
			f.Remotes[originalName] = original
		} else if !errors.Is(err, fs.ErrNotExist) {
			return f, err
		}
	}
	return f, nil
}

func (c *Config) readOriginal() (entry, error) {
	path := filepath.Join(c.dir, originalFile)
	text, err := textfile.Read(path)
	if err != nil {
		return entry{}, store.Errorf(store.ErrInvalid, "%w", err)
	}
	var keys map[string]*string
	if err := json.Unmarshal(text, &keys); err != nil {
		return entry{}, store.Errorf(store.ErrInvalid, `%s line %d is not valid; the file should read {"url": "…", "auth_token": "…"}`, path, textfile.JSONErrorLine(text, err))
	}
	e := entry{fromOriginal: true}
	for key, value := range keys {
		field := map[string]*string{"url": &e.URL, "auth_token": &e.Token}[strings.ToLower(key)]
		if field == nil {
			return entry{}, store.Errorf(store.ErrInvalid, "%s line %d: unknown key %q; the keys are url and auth_token", path, textfile.LineAt(text, strings.Index(string(text), `"`+key+`"`)), key)
		}
		if value != nil {
			*field = *value
		}
	}
	if err := e.normalize(); err != nil {
		return entry{}, fmt.Errorf("%s: %w", path, err)
	}
	return e, nil
}

// change rewrites the file, which only its owner may read.
func (c *Config) change(edit func(*file) error) (file, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f, err := c.read()
	if err == nil {
		err = edit(&f)
	}
	if err != nil {
		return f, err
	}
	own := file{Default: f.Default, Remotes: maps.Clone(f.Remotes)}
	maps.DeleteFunc(own.Remotes, func(_ string, e entry) bool { return e.fromOriginal })
	data, err := toml.Marshal(own)
	if err == nil {
		err = durable.MkdirAll(c.dir, 0o700)
	}
	if err != nil {
		return f, err
	}
	// Keep a link into someone's dotfiles a link.
	path := filepath.Join(c.dir, configFile)
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	return f, durable.WriteFile(filepath.Dir(path), path, data, 0o600)
}

// defaultName is the chosen remote, or else the only one, or else the original's.
func (f file) defaultName() string {
	if f.Default != "" {
		return f.Default
	}
	for name := range f.Remotes {
		if len(f.Remotes) == 1 || name == originalName {
			return name
		}
	}
	return ""
}

func (f file) describe(name string) dbusapi.Remote {
	e := f.Remotes[name]
	return dbusapi.Remote{Name: name, URL: e.URL, Default: name == f.defaultName(), HasCredentials: e.hasCredentials()}
}

func (f file) require(name string) (entry, error) {
	e, known := f.Remotes[name]
	if !known {
		return e, store.Errorf(store.ErrNotFound, "there is no remote called %.80q; `karapacectl remote list` shows them, and a directory needs a slash, as in ./%.80s", name, name)
	}
	return e, nil
}

// List returns the remotes by name.
func (c *Config) List() ([]dbusapi.Remote, error) {
	f, err := c.read()
	if _, known := f.Remotes[f.Default]; err == nil && !known && f.Default != "" {
		err = store.Errorf(store.ErrInvalid, "%s has the default %q, which is no remote's name; correct it, or run `karapacectl remote default NAME`", filepath.Join(c.dir, configFile), f.Default)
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
	e := entry{URL: location, Token: opts.Token, Username: opts.Username, Password: opts.Password, CA: opts.CA, Proxy: opts.Proxy}
	if err := e.normalize(); err != nil {
		return dbusapi.Remote{}, err
	}
	f, err := c.change(func(f *file) error {
		if old, taken := f.Remotes[name]; taken {
			return store.Errorf(store.ErrExists, "the remote %s is %s already; `karapacectl remote remove %s` first", name, old.URL, name)
		}
		f.add(name, e, opts.Default)
		return nil
	})
	return f.describe(name), err
}

func (f *file) add(name string, e entry, asDefault bool) {
	if f.Default = f.defaultName(); asDefault || len(f.Remotes) == 0 {
		f.Default = name
	}
	f.Remotes[name] = e
}

// Remove forgets a remote and its credentials.
func (c *Config) Remove(name string) error {
	_, err := c.change(func(f *file) error {
		e, err := f.require(name)
		if e.fromOriginal {
			return c.errOriginal()
		}
		if delete(f.Remotes, name); f.Default == name {
			f.Default = ""
		}
		return err
	})
	return err
}

func (c *Config) errOriginal() error {
	return store.Errorf(store.ErrInvalid, "that remote comes from %s; edit or delete that file", filepath.Join(c.dir, originalFile))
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
		if e.fromOriginal = false; name != "" {
			f.Remotes[name] = e
			return nil
		}
		stem := strings.NewReplacer(".", "-", ":", "-").Replace(fmt.Sprintf("%.60s", target.url.Hostname()))
		name = stem
		for n := 2; f.Remotes[name].URL != ""; n++ {
			name = fmt.Sprint(stem, "-", n)
		}
		f.add(name, e, false)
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
