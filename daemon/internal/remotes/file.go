package remotes

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

type file struct {
	path string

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

	signingFields

	fromOriginal bool
}

func (c *Config) read() (file, error) {
	path := filepath.Join(c.dir, configFile)
	f := file{path: path}
	if err := textfile.ReadTOML(path, &f); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return f, store.Errorf(store.ErrInvalid, "%w", err)
	}
	if f.Remotes == nil {
		f.Remotes = map[string]entry{}
	}
	for name, e := range f.Remotes {
		if err := e.tidy(); err != nil {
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
		return entry{}, store.Errorf(store.ErrInvalid,
			`%s line %d is not valid; the file should read {"url": "…", "auth_token": "…"}`,
			path, textfile.JSONErrorLine(text, err))
	}

	e := entry{fromOriginal: true}
	fields := map[string]*string{"url": &e.URL, "auth_token": &e.Token}
	for key, value := range keys {
		field := fields[strings.ToLower(key)]
		if field == nil {
			line := textfile.LineAt(text, strings.Index(string(text), `"`+key+`"`))
			return entry{}, store.Errorf(store.ErrInvalid,
				"%s line %d: unknown key %q; the keys are url and auth_token", path, line, key)
		}
		if value != nil {
			*field = *value
		}
	}
	if err := e.tidy(); err != nil {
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
		return e, store.Errorf(store.ErrNotFound,
			"there is no remote called %.80q; "+
				"`karapacectl remote list` shows them, and a directory needs a slash, as in ./%.80s", name, name)
	}
	return e, nil
}

func (f *file) add(name string, e entry, asDefault bool) {
	f.Default = f.defaultName()
	if asDefault || len(f.Remotes) == 0 {
		f.Default = name
	}
	f.Remotes[name] = e
}

// unusedName makes up a name for a remote, from its host or its last folder.
func (f file) unusedName(place entry) string {
	words := filepath.Base(place.URL)
	if u, err := url.Parse(place.URL); err == nil && !place.isDirectory() {
		words = u.Hostname()
	}

	stem := notInNames.ReplaceAllString(fmt.Sprintf("%.60s", words), "-")
	name := stem
	for n := 2; f.Remotes[name].URL != ""; n++ {
		name = fmt.Sprint(stem, "-", n)
	}
	return name
}

var notInNames = regexp.MustCompile(`[^A-Za-z0-9_-]`)
