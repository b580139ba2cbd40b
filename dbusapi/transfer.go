package dbusapi

// PushOptions are the options of Push.
type PushOptions struct {
	JobOptions
	RemoteOptions
	// Tag is NAME or NAME@TAG. It defaults to the environment's name.
	Tag       string `json:"tag,omitempty"`
	Force     bool   `json:"force,omitempty"`
	Snapshots bool   `json:"snapshots,omitempty"`
	// Replace moves the tag even if somebody else has moved it since this work was derived from it.
	Replace bool `json:"replace,omitempty"`
	// Signature is an armoured SSH signature of what Statement returned, and SignedAt the time from there.
	Signature string `json:"signature,omitempty"`
	SignedAt  string `json:"signed-at,omitempty"`
	// NoSign pushes unsigned to a remote that has a signing key.
	NoSign bool `json:"no-sign,omitempty"`
	// AllowUncommitted sends a layer that release 0.2.0 made of uncommitted changes. Without it, that is NeedsConsent.
	AllowUncommitted bool `json:"allow-uncommitted,omitempty"`
}

// PullOptions are the options of Pull.
type PullOptions struct {
	JobOptions
	RemoteOptions
	Name      string `json:"name,omitempty"`
	NoUnpack  bool   `json:"no-unpack,omitempty"`
	Snapshots bool   `json:"snapshots,omitempty"`
	// AllowUnsigned lets a name that last came signed take a version for which no signature is checked.
	AllowUnsigned bool `json:"allow-unsigned,omitempty"`
}

// AddRemoteOptions are the options of AddRemote.
type AddRemoteOptions struct {
	Credentials
	// CA holds PEM certificates to trust.
	CA      string `json:"ca,omitempty"`
	Proxy   string `json:"proxy,omitempty"`
	Default bool   `json:"default,omitempty"`
}

// TransferResult is the result of Push and Pull.
type TransferResult struct {
	EnvID  EnvID  `json:"env_id"`
	Name   string `json:"name"`
	Remote string `json:"remote"`
	// Tag is the NAME@TAG that was set or followed, or "".
	Tag            string `json:"tag"`
	WireBytes      uint64 `json:"wire_bytes"`
	SizeBytes      uint64 `json:"size_bytes"`
	ResumedBytes   uint64 `json:"resumed_bytes"`
	MovedObjects   uint64 `json:"moved_objects"`
	SkippedObjects uint64 `json:"skipped_objects"`
	DeltaObjects   uint64 `json:"delta_objects"`
	LinkedFiles    uint64 `json:"linked_files"`
	// Signer is who signed the tag: in a push its key, and in a pull the trusted key that was found. It may be "".
	Signer string `json:"signer"`
	// Replaced is the other environment that a push took the tag from, or "".
	Replaced EnvID `json:"replaced"`
	Outcome
}

// Remote is a configured remote.
type Remote struct {
	Name           string `json:"name"`
	URL            string `json:"url"`
	Default        bool   `json:"default"`
	HasCredentials bool   `json:"has_credentials"`
}

// Tag is one tag of a remote.
type Tag struct {
	Tag      string `json:"tag"`
	EnvID    EnvID  `json:"env_id"`
	PushedAt string `json:"pushed_at"`
}
