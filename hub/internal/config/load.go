package config

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// FileName is read from the data directory when --config is not given.
const FileName = "hub.toml"

// Load applies the defaults, then the file, then the --data flag. Either
// argument may be empty. Only a file that was named has to exist.
func Load(file, data string) (Config, error) {
	c := defaults()
	path := cmp.Or(file, filepath.Join(cmp.Or(data, defaultDataDir()), FileName))

	err := textfile.ReadTOML(path, &c)
	if err != nil && (file != "" || !errors.Is(err, fs.ErrNotExist)) {
		return c, store.Errorf(store.ErrInvalid, "%w", err)
	}

	c.dir = filepath.Dir(path)
	c.resolvePaths(data)

	rates := maps.Clone(defaultRates)
	maps.Copy(rates, c.Limits.Rates)
	c.Limits.Rates = rates

	if err := c.check(); err != nil {
		return c, store.Errorf(store.ErrInvalid, "%s: %w", path, err)
	}
	return c, nil
}

func defaultDataDir() string {
	base := os.Getenv("XDG_DATA_HOME")
	if home, err := os.UserHomeDir(); base == "" && err == nil {
		base = filepath.Join(home, ".local", "share")
	}
	return filepath.Join(base, "karapace-hub")
}

func (c *Config) resolvePaths(data string) {
	c.Data = cmp.Or(data, c.Path(c.Data), defaultDataDir())
	c.Log.Audit = cmp.Or(c.Path(c.Log.Audit), filepath.Join(c.Data, "audit.log"))
	c.TLS.Certificate = c.Path(c.TLS.Certificate)
	c.TLS.Key = c.Path(c.TLS.Key)

	for i, policy := range c.Access.Policies {
		c.Access.Policies[i] = c.Path(policy)
	}
}

// Path resolves a path in the configuration file. The empty path stays empty.
func (c *Config) Path(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(c.dir, path)
}
