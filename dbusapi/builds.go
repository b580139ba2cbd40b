package dbusapi

import (
	"context"
	"os"
)

// BuildsInterface builds environments from manifests. docs/reference/builds.md describes it.
const BuildsInterface = "org.karapace.Store1.Builds"

// BuildOptions are the options of Build. RemoteOptions say how to reach the base, and their Remote must be empty.
type BuildOptions struct {
	JobOptions
	RemoteOptions
	// Name is the environment's. Without one, it is the name that the folder was built as before, or the folder's own.
	Name string `json:"name,omitempty"`
	// Locked fails if the lock would change. Update takes the newest base and packages, whatever the lock says.
	Locked bool `json:"locked,omitempty"`
	Update bool `json:"update,omitempty"`
	// Offline uses only the cache, and gives no command the network.
	Offline bool `json:"offline,omitempty"`
	// NoCache runs every step again.
	NoCache bool `json:"no-cache,omitempty"`
	// PlainHTTP allows a registry without TLS.
	PlainHTTP bool     `json:"plain-http,omitempty"`
	Secrets   []Secret `json:"secrets,omitempty"`
	// Without names packages of the user's own that a rebuild is not to install or remove again.
	Without []string `json:"without,omitempty"`
	// AllowStranding and AllowNetwork are as in UpdateOptions, for carrying the user's work to the new build.
	AllowStranding bool `json:"allow-stranding,omitempty"`
	AllowNetwork   bool `json:"allow-network,omitempty"`
}

// Secret is lent to the steps that name it, as the file /run/secrets/NAME.
type Secret struct {
	Name    string `json:"name"`
	Content []byte `json:"content"`
}

// BuildResult is the result of Build. A job that fails after it wrote the lock still has the fields about that.
type BuildResult struct {
	// EnvID has the name now. It is BuiltID, unless the user has committed layers on top of that.
	EnvID   EnvID  `json:"env_id"`
	BuiltID EnvID  `json:"built_id"`
	Name    string `json:"name"`
	// Changed is false if the name stood on this build already.
	Changed bool `json:"changed"`
	// Steps counts the layers above the base, and CachedSteps those that were not made again.
	Steps       uint64 `json:"steps"`
	CachedSteps uint64 `json:"cached_steps"`

	BaseDigest  string `json:"base_digest"`
	LockWritten bool   `json:"lock_written"`
	// Packages compares the lock with the one before it, if there was one.
	Packages []PackageChange `json:"packages"`

	// The rest tells how the user's work was carried over, as in an EnvironmentUpdate.
	Installed    []string   `json:"installed"`
	Removed      []string   `json:"removed"`
	Upgraded     []string   `json:"upgraded"`
	CarriedFiles uint64     `json:"carried_files"`
	Merged       []string   `json:"merged"`
	Conflicts    []Conflict `json:"conflicts"`
	NotCarried   []string   `json:"not_carried"`
	Stranded     []Stranded `json:"stranded"`
	NeedsNetwork bool       `json:"needs_network"`
	Outcome
}

// Package is an installed package.
type Package struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Arch    string `json:"arch"`
	// Requested is false for a package that came only because another needs it.
	Requested bool `json:"requested"`
	// Source and SourceVersion name the package that it was built from. Both are "" if that is not known.
	Source        string `json:"source"`
	SourceVersion string `json:"source_version"`
}

// PackagesResult is the result of Packages.
type PackagesResult struct {
	EnvID EnvID  `json:"env_id"`
	Name  string `json:"name"`
	// Manager is "apt", "dnf", "zypper", "pacman", "apk", "rpm" for its database alone, or "" for a tree with none.
	Manager string `json:"manager"`
	// Distribution and Release are ID and VERSION_ID of the tree's os-release. Either may be "".
	Distribution string    `json:"distribution"`
	Release      string    `json:"release"`
	Packages     []Package `json:"packages"`
	Outcome
}

// Build makes an environment from the manifest called file in a folder, and writes the lock
// beside it. What the steps print goes to output, which the daemon closes before the job ends.
func (c *Client) Build(ctx context.Context, folder *os.File, file string, output *os.File, opts BuildOptions,
) (*Job[BuildResult], error) {
	return start[BuildResult](ctx, c, BuildsInterface+".Build", folder, file, output, opts)
}

// BuiltFrom returns the name of the environment that was built from a folder, or from the nearest one above it.
func (c *Client) BuiltFrom(ctx context.Context, folder *os.File) (name string, err error) {
	return call[string](ctx, c, BuildsInterface+".BuiltFrom", folder)
}

// Outdated returns a line for the user if folder is in env's project, whose manifest has changed while env has not.
func (c *Client) Outdated(ctx context.Context, folder *os.File, env string) (advice string, err error) {
	return call[string](ctx, c, BuildsInterface+".Outdated", folder, env)
}

// Packages lists what is installed in an environment, with its uncommitted changes.
func (c *Client) Packages(ctx context.Context, env string, opts JobOptions) (*Job[PackagesResult], error) {
	return start[PackagesResult](ctx, c, BuildsInterface+".Packages", env, opts)
}
