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

// GCOptions are the options of GC.
type GCOptions struct {
	JobOptions
	DryRun bool `json:"dry-run,omitempty"`
	// OlderThan spares what was dropped less than this many seconds ago.
	OlderThan uint64 `json:"older-than,omitempty"`
	// KeepHistory keeps the earlier versions of names, packed, within the limits in history.toml instead of OlderThan.
	KeepHistory bool `json:"keep-history,omitempty"`
	// BuildCache also empties the build cache, except for the steps of existing environments.
	BuildCache bool `json:"build-cache,omitempty"`
}

// ImportOptions are the options of Import.
type ImportOptions struct {
	JobOptions
	KeepTimes bool `json:"keep-times,omitempty"`
	// KeepOwners keeps the owners that a tar or an image gives its files.
	KeepOwners bool `json:"keep-owners,omitempty"`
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
	// KeepOwners writes each file's owner in a tar's headers, in place of an attribute.
	KeepOwners bool `json:"keep-owners,omitempty"`
	// AllowUncommitted is as in PushOptions. It is needed only with KeepOwners.
	AllowUncommitted bool `json:"allow-uncommitted,omitempty"`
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
