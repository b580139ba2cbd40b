package hub

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// configFile is read from the data directory when --config is not given.
const configFile = "hub.toml"

// config is the configuration file; docs/hub/reference.md describes each key.
type config struct {
	Data      string `toml:"data"`
	Listen    string `toml:"listen"`
	PublicURL string `toml:"public_url"`
	TLS       struct {
		Certificate string `toml:"certificate"`
		Key         string `toml:"key"`
	} `toml:"tls"`
	Storage struct {
		Postgres string      `toml:"postgres"`
		S3       *storage.S3 `toml:"s3"`
	} `toml:"storage"`
	Access struct {
		Public   []access.Scope `toml:"public"`
		Policies []string       `toml:"policies"`
	} `toml:"access"`
	Limits struct {
		MaxBlob  units.Size     `toml:"max_blob"`
		Stall    units.Duration `toml:"stall"`
		Shutdown units.Duration `toml:"shutdown"`
		Rates    map[string]int `toml:"requests_per_minute"`
	} `toml:"limits"`
	Deltas struct {
		Cache    units.Size `toml:"cache"`
		Encoders int        `toml:"encoders"`
	} `toml:"deltas"`
	GC struct {
		Interval  units.Duration `toml:"interval"`
		Grace     units.Duration `toml:"grace"`
		Retention []storage.Rule `toml:"retention"`
	} `toml:"gc"`
	Log struct {
		Level      logLevel `toml:"level"`
		Audit      string   `toml:"audit"`
		AuditReads bool     `toml:"audit_reads"`
		Traces     string   `toml:"traces"`
	} `toml:"log"`
	Peering peer.Config `toml:"peering"`
	packagesConfig

	// dir is where the file's relative paths start.
	dir string
}

// logLevel is a struct so that the TOML decoder takes it as text.
type logLevel struct{ slog.Level }

var defaultRates = map[string]int{front.AnonymousTier: 60_000, front.StandardTier: 600_000}

func defaultConfig() config {
	var c config
	c.Listen = "127.0.0.1:8321"
	c.Limits.MaxBlob.Bytes = 256 << 30
	c.Limits.Stall.Duration, c.Limits.Shutdown.Duration = 2*time.Minute, 15*time.Second
	c.Deltas.Cache.Bytes, c.Deltas.Encoders = 10<<30, 1
	c.GC.Interval.Duration, c.GC.Grace.Duration = 24*time.Hour, 24*time.Hour
	c.Peering.Interval.Duration = 5 * time.Minute
	return c
}

func defaultDataDir() string {
	base := os.Getenv("XDG_DATA_HOME")
	if home, err := os.UserHomeDir(); base == "" && err == nil {
		base = filepath.Join(home, ".local", "share")
	}
	return filepath.Join(base, "karapace-hub")
}

// loadConfig applies the defaults, then the file, then the --data flag.
func loadConfig(file, data string) (config, error) {
	c := defaultConfig()
	path := cmp.Or(file, filepath.Join(cmp.Or(data, defaultDataDir()), configFile))
	if err := textfile.ReadTOML(path, &c); err != nil && (file != "" || !errors.Is(err, fs.ErrNotExist)) {
		return c, store.Errorf(store.ErrInvalid, "%w", err)
	}
	c.dir = filepath.Dir(path)
	c.Data = cmp.Or(data, c.path(c.Data), defaultDataDir())
	c.Log.Audit = cmp.Or(c.path(c.Log.Audit), filepath.Join(c.Data, "audit.log"))
	c.TLS.Certificate, c.TLS.Key = c.path(c.TLS.Certificate), c.path(c.TLS.Key)
	for i, policy := range c.Access.Policies {
		c.Access.Policies[i] = c.path(policy)
	}
	rates := maps.Clone(defaultRates)
	maps.Copy(rates, c.Limits.Rates)
	c.Limits.Rates = rates
	if err := c.check(); err != nil {
		return c, store.Errorf(store.ErrInvalid, "%s: %w", path, err)
	}
	return c, nil
}

// path resolves a path in the configuration file. The empty path stays empty.
func (c *config) path(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(c.dir, path)
}

func (c *config) check() (err error) {
	urls := map[string]*string{"public_url": &c.PublicURL, "log.traces": &c.Log.Traces}
	if c.Storage.S3 != nil {
		urls["storage.s3.url"] = &c.Storage.S3.URL
	}
	for key, value := range urls {
		if *value == "" {
			continue
		}
		if *value, err = units.CleanURL(*value); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	for tier, rate := range c.Limits.Rates {
		if rate < 0 {
			return fmt.Errorf("limits.requests_per_minute.%s is negative; write 0 for no limit", tier)
		}
	}
	for _, rule := range c.GC.Retention {
		if !slices.Contains([]storage.Protocol{"", storage.Environments, storage.Images, "npm-cache", "maven-cache"}, rule.Protocol) || rule.KeepLast < 0 {
			return errors.New("a gc.retention rule takes the protocol karapace, oci, npm-cache or maven-cache, and a keep_last of 1 or more")
		}
	}
	switch {
	case (c.TLS.Certificate == "") != (c.TLS.Key == ""):
		return errors.New("[tls] needs both certificate and key")
	case c.Deltas.Encoders < 1 || c.Limits.Stall.Duration == 0 || c.Limits.MaxBlob.Bytes == 0:
		return errors.New("deltas.encoders, limits.stall and limits.max_blob must be above 0; remove the key to get the default")
	}
	return nil
}
