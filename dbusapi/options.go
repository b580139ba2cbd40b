package dbusapi

// JobOptions are taken by every method that starts a job.
type JobOptions struct {
	// Attended says that the caller shows the job to the user while it stays connected.
	Attended bool `json:"attended,omitempty"`
	// Silent keeps the job off the desktop.
	Silent bool `json:"silent,omitempty"`
	// Background runs the job at a low priority, as timers want.
	Background bool `json:"background,omitempty"`
}

// RemoteOptions are taken by every method that talks to a remote.
type RemoteOptions struct {
	// Remote is a configured name, a URL or an absolute path. Empty means the default.
	Remote string `json:"remote,omitempty"`
	// LimitRate is in bytes a second.
	LimitRate uint64 `json:"limit-rate,omitempty"`
	// StallTimeout is the milliseconds without progress after which a connection is given up.
	StallTimeout uint64 `json:"stall-timeout,omitempty"`
	// The caller's proxy settings. If all are empty, the daemon's own environment counts.
	HTTPProxy  string `json:"http-proxy,omitempty"`
	HTTPSProxy string `json:"https-proxy,omitempty"`
	NoProxy    string `json:"no-proxy,omitempty"`
}

// PushOptions are the options of Push.
type PushOptions struct {
	JobOptions
	RemoteOptions
	// Tag is NAME or NAME@TAG. It defaults to the environment's name.
	Tag       string `json:"tag,omitempty"`
	Force     bool   `json:"force,omitempty"`
	Snapshots bool   `json:"snapshots,omitempty"`
}

// PullOptions are the options of Pull.
type PullOptions struct {
	JobOptions
	RemoteOptions
	Name      string `json:"name,omitempty"`
	NoUnpack  bool   `json:"no-unpack,omitempty"`
	Snapshots bool   `json:"snapshots,omitempty"`
}

// GCOptions are the options of GC.
type GCOptions struct {
	JobOptions
	DryRun bool `json:"dry-run,omitempty"`
	// OlderThan spares what was dropped less than this many seconds ago.
	OlderThan uint64 `json:"older-than,omitempty"`
}

// ImportOptions are the options of Import.
type ImportOptions struct {
	JobOptions
	KeepTimes bool `json:"keep-times,omitempty"`
}

// Compression is how an exported tar is compressed.
type Compression string

// The compressions of an export.
const (
	Uncompressed Compression = ""
	Gzip         Compression = "gzip"
	Zstd         Compression = "zstd"
)

// ExportOptions are the options of Export.
type ExportOptions struct {
	JobOptions
	Compression Compression `json:"compression,omitempty"`
}

// VerifyOptions are the options of Verify.
type VerifyOptions struct {
	JobOptions
	RemoteOptions
	// Repair fetches damaged files again, from Remote or else from where each environment has been.
	Repair bool `json:"repair,omitempty"`
}

// RemoveOptions are the options of Remove.
type RemoveOptions struct {
	Force bool `json:"force,omitempty"`
}

// Credentials are a token, or a user name and password. They only ever go to the daemon.
type Credentials struct {
	Token    string `json:"token,omitempty"`
	Username string `json:"username,omitempty"`
	Password string `json:"password,omitempty"`
}

// AddRemoteOptions are the options of AddRemote.
type AddRemoteOptions struct {
	Credentials
	// CA holds PEM certificates to trust.
	CA      string `json:"ca,omitempty"`
	Proxy   string `json:"proxy,omitempty"`
	Default bool   `json:"default,omitempty"`
}

// LoginOptions are the options of Login.
type LoginOptions struct {
	RemoteOptions
	Credentials
}
