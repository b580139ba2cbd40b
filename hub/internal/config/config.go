// Package config reads and checks the hub's configuration file, hub.toml.
// docs/hub/reference.md describes each key. A Config that Load returns has its
// defaults filled in and its own paths resolved.
package config

import (
	"log/slog"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/bundles"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
)

// Config is the configuration file.
type Config struct {
	Data      string `toml:"data"`
	Listen    string `toml:"listen"`
	PublicURL string `toml:"public_url"`
	// TrustedProxies are the reverse proxies whose X-Forwarded headers count.
	TrustedProxies []front.Proxy `toml:"trusted_proxies"`

	TLS     TLS            `toml:"tls"`
	Storage Storage        `toml:"storage"`
	Access  Access         `toml:"access"`
	Limits  Limits         `toml:"limits"`
	Deltas  Deltas         `toml:"deltas"`
	GC      GC             `toml:"gc"`
	Log     Log            `toml:"log"`
	Peering peer.Config    `toml:"peering"`
	Npm     Mirrored       `toml:"npm"`
	Maven   Mirrored       `toml:"maven"`
	CNAB    bundles.Config `toml:"cnab"`

	Immutable []storage.ImmutableRule `toml:"immutable"`
	Quotas    []storage.Quota         `toml:"quotas"`
	Packing   storage.Packing         `toml:"packing"`

	// TakeOverBlobs is the flag --take-over-blobs. It is no key, since it must hold only once.
	TakeOverBlobs bool `toml:"-"`

	// dir is where the file's relative paths start.
	dir string
}

// TLS names the PEM files with which the hub itself speaks HTTPS.
type TLS struct {
	Certificate string `toml:"certificate"`
	Key         string `toml:"key"`
}

// Storage moves the index or the blobs out of the data directory.
type Storage struct {
	Postgres string      `toml:"postgres"`
	S3       *storage.S3 `toml:"s3"`
}

// Access adds to what the accounts' roles allow.
type Access struct {
	Public   []access.Scope `toml:"public"`
	Policies []string       `toml:"policies"`
}

// Limits bounds sizes, waits and request rates.
type Limits struct {
	MaxBlob  units.Size     `toml:"max_blob"`
	Stall    units.Duration `toml:"stall"`
	Shutdown units.Duration `toml:"shutdown"`
	Rates    map[string]int `toml:"requests_per_minute"`
}

// Deltas bounds the disk and the cores that go into making deltas.
type Deltas struct {
	Cache    units.Size `toml:"cache"`
	Encoders int        `toml:"encoders"`
}

// GC says when garbage is collected, and which tags count as garbage.
type GC struct {
	Interval  units.Duration `toml:"interval"`
	Grace     units.Duration `toml:"grace"`
	Retention []storage.Rule `toml:"retention"`
}

// Log says what is logged, and where the audit log and the traces go.
type Log struct {
	Level      LogLevel `toml:"level"`
	Audit      string   `toml:"audit"`
	AuditReads bool     `toml:"audit_reads"`
	Traces     string   `toml:"traces"`
}

// LogLevel is a struct so that the TOML decoder takes it as text.
type LogLevel struct{ slog.Level }

// Mirrored is the section of a package protocol that can have an upstream.
type Mirrored struct {
	Upstream *mirror.Config `toml:"upstream"`
}

// DefaultListen is the address of a hub that was given none.
const DefaultListen = "127.0.0.1:8321"

var defaultRates = map[string]int{front.AnonymousTier: 60_000, front.StandardTier: 600_000}

func defaults() Config {
	day := units.Duration{Duration: 24 * time.Hour}

	return Config{
		Listen: DefaultListen,
		Limits: Limits{
			MaxBlob:  units.Size{Bytes: 256 << 30},
			Stall:    units.Duration{Duration: 2 * time.Minute},
			Shutdown: units.Duration{Duration: 15 * time.Second},
		},
		Deltas:  Deltas{Cache: units.Size{Bytes: 10 << 30}, Encoders: 1},
		GC:      GC{Interval: day, Grace: day},
		Packing: storage.DefaultPacking(),
		Peering: peer.Config{Interval: units.Duration{Duration: 5 * time.Minute}},
	}
}
