package dbusapi

import (
	"context"
	"os"
)

// VersionsInterface is for a name's history and its updates. docs/reference/versions.md describes it.
const VersionsInterface = "org.karapace.Store1.Versions"

// PackageChange is a package that differs between two versions. Old is "" for an added one, and New for a removed one.
type PackageChange struct {
	Name string `json:"name"`
	Old  string `json:"old"`
	New  string `json:"new"`
}

// Version is an entry of a name's history.
type Version struct {
	// Number counts the name's versions from 1.
	Number uint64 `json:"version"`
	EnvID  EnvID  `json:"env_id"`
	// Event is "imported", "loaded", "pulled", "committed", "built", "updated", "rolled back" or "found".
	Event string `json:"event"`
	// At is when it got the name, in RFC 3339.
	At string `json:"at"`
	// Remote and Tag say where it, or the version that it was derived from, came from.
	Remote string `json:"remote"`
	Tag    string `json:"tag"`
	// Source says where it came from if that was no tag.
	Source string `json:"source"`
	// Signer signed this very version. BaseSigner signed the one that it was derived from.
	Signer     string `json:"signer"`
	BaseSigner string `json:"base_signer"`
	// Parent is the environment that it adds layers to, or "".
	Parent    EnvID  `json:"parent"`
	OwnLayers uint64 `json:"own_layers"`
	SizeBytes uint64 `json:"size_bytes"`
	// SizeChange and Packages compare it with the version before. Packages counts only if PackagesKnown.
	SizeChange    int64           `json:"size_change"`
	Packages      []PackageChange `json:"packages"`
	PackagesKnown bool            `json:"packages_known"`
	Current       bool            `json:"current"`
	// Held is false once GC has taken it.
	Held bool `json:"held"`
	// KeptAs is the other name that it has now, or "".
	KeptAs string `json:"kept_as"`
}

// LogResult is the result of Log.
type LogResult struct {
	Name string `json:"name"`
	// Versions are newest first.
	Versions []Version `json:"versions"`
	Outcome
}

// RollbackOptions are the options of Rollback. The remote is asked only for a version that GC has taken.
type RollbackOptions struct {
	JobOptions
	RemoteOptions
	// KeepWork takes the present work to the earlier version, in place of the changes that it had.
	KeepWork bool `json:"keep-work,omitempty"`
	// Without, AllowStranding and AllowNetwork are as in UpdateOptions.
	Without        []string `json:"without,omitempty"`
	AllowStranding bool     `json:"allow-stranding,omitempty"`
	AllowNetwork   bool     `json:"allow-network,omitempty"`
}

// RollbackResult is the result of Rollback.
type RollbackResult struct {
	EnvID      EnvID  `json:"env_id"`
	Name       string `json:"name"`
	PreviousID EnvID  `json:"previous_id"`
	// Snapshot holds the changes of the version that was left, or is "". KeptAs is that version's name now.
	Snapshot Key    `json:"snapshot"`
	KeptAs   string `json:"kept_as"`
	// KeptWork says that the present work went along, and Conflicts are the paths that could not be merged.
	KeptWork  bool       `json:"kept_work"`
	Conflicts []Conflict `json:"conflicts,omitempty"`
	// Stranded and NeedsNetwork say what a job that failed with NeedsConsent asks for.
	Stranded     []Stranded `json:"stranded,omitempty"`
	NeedsNetwork bool       `json:"needs_network,omitempty"`
	Outcome
}

// CompareResult is the result of Compare. The counts are of paths.
type CompareResult struct {
	EnvID    EnvID           `json:"env_id"`
	OtherID  EnvID           `json:"other_id"`
	Packages []PackageChange `json:"packages"`
	Added    uint64          `json:"added"`
	Changed  uint64          `json:"changed"`
	Deleted  uint64          `json:"deleted"`
	Outcome
}

// Log lists the versions that a name has had.
func (c *Client) Log(ctx context.Context, env string, opts JobOptions) (*Job[LogResult], error) {
	return start[LogResult](ctx, c, VersionsInterface+".Log", env, opts)
}

// Rollback moves a name to a version in its history: a number, a prefix of an id, or "" for the one before.
func (c *Client) Rollback(ctx context.Context, env, version string, opts RollbackOptions) (*Job[RollbackResult], error) {
	return start[RollbackResult](ctx, c, VersionsInterface+".Rollback", env, version, opts)
}

// Compare writes to dest a Change for each path in which other differs from env.
func (c *Client) Compare(ctx context.Context, env, other string, dest *os.File, opts JobOptions) (*Job[CompareResult], error) {
	return start[CompareResult](ctx, c, VersionsInterface+".Compare", env, other, dest, opts)
}
