package config

import (
	"errors"
	"fmt"
	"slices"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
)

// check refuses values that parse but cannot work, and tidies the URLs.
func (c *Config) check() error {
	for _, step := range []func() error{c.cleanURLs, c.cleanScopes, c.checkLimits, c.checkRetention} {
		if err := step(); err != nil {
			return err
		}
	}

	if (c.TLS.Certificate == "") != (c.TLS.Key == "") {
		return errors.New("[tls] needs both certificate and key")
	}
	return nil
}

func (c *Config) cleanURLs() error {
	urls := map[string]*string{"public_url": &c.PublicURL, "log.traces": &c.Log.Traces}
	if c.Storage.S3 != nil {
		urls["storage.s3.url"] = &c.Storage.S3.URL
	}

	for key, value := range urls {
		if *value == "" {
			continue
		}
		clean, err := units.CleanURL(*value)
		if err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
		*value = clean
	}
	return nil
}

func (c *Config) cleanScopes() error {
	for i, text := range c.Access.Public {
		scope, err := access.ParseScope(string(text))
		if err != nil {
			return fmt.Errorf("access.public: %w", err)
		}
		c.Access.Public[i] = scope
	}
	return nil
}

func (c *Config) checkLimits() error {
	for tier, rate := range c.Limits.Rates {
		if rate < 0 {
			return fmt.Errorf("limits.requests_per_minute.%s is negative; write 0 for no limit", tier)
		}
	}

	if c.Deltas.Encoders < 1 || c.Limits.Stall.Duration == 0 || c.Limits.MaxBlob.Bytes == 0 {
		return errors.New("deltas.encoders, limits.stall and limits.max_blob must be above 0; " +
			"remove the key to get the default")
	}
	return nil
}

func (c *Config) checkRetention() error {
	protocols := []storage.Protocol{"", storage.Environments, storage.Images, "npm-cache", "maven-cache"}

	for _, rule := range c.GC.Retention {
		if !slices.Contains(protocols, rule.Protocol) || rule.KeepLast < 0 {
			return errors.New("a gc.retention rule takes the protocol karapace, oci, npm-cache or maven-cache, " +
				"and a keep_last of 1 or more")
		}
	}
	return nil
}
