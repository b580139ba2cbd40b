package dbusapi

import (
	"context"
	"os"
)

// ImportImageOptions are the options of ImportImage.
type ImportImageOptions struct {
	ImportOptions
	// Platform is OS/ARCH[/VARIANT]. It defaults to the daemon's.
	Platform string `json:"platform,omitempty"`
	// Tag picks one of several images.
	Tag string `json:"tag,omitempty"`
}

// FetchImageOptions are the options of FetchImage. Remote must be empty. Without
// Credentials, a user's daemon looks for those of docker or podman.
type FetchImageOptions struct {
	ImportOptions
	RemoteOptions
	Credentials
	// Platform is OS/ARCH[/VARIANT]. It defaults to the daemon's.
	Platform string `json:"platform,omitempty"`
	// PlainHTTP allows a registry without TLS that is not on loopback.
	PlainHTTP bool `json:"plain-http,omitempty"`
}

// SaveOptions are the options of SaveWith.
type SaveOptions struct {
	JobOptions
	// AllowUncommitted is as in PushOptions.
	AllowUncommitted bool `json:"allow-uncommitted,omitempty"`
}

// LoadOptions are the options of Load.
type LoadOptions struct {
	JobOptions
	// Name defaults to the one in the file, which is never taken from another environment.
	Name string `json:"name,omitempty"`
}

// SaveResult is the result of Save and Load.
type SaveResult struct {
	EnvID     EnvID  `json:"env_id"`
	Name      string `json:"name"`
	Snapshots uint64 `json:"snapshots"`
	FileBytes uint64 `json:"file_bytes"`
	Outcome
}

// Save writes an environment and its snapshots as one compressed file.
func (c *Client) Save(ctx context.Context, env string, dest *os.File, opts JobOptions) (*Job[SaveResult], error) {
	return c.SaveWith(ctx, env, dest, SaveOptions{JobOptions: opts})
}

// SaveWith is Save with all its options.
func (c *Client) SaveWith(ctx context.Context, env string, dest *os.File, opts SaveOptions) (*Job[SaveResult], error) {
	return start[SaveResult](ctx, c, WorkspaceInterface+".Save", env, dest, opts)
}

// Load adds the environment in a file that Save wrote.
func (c *Client) Load(ctx context.Context, source *os.File, opts LoadOptions) (*Job[SaveResult], error) {
	return start[SaveResult](ctx, c, WorkspaceInterface+".Load", source, opts)
}

// ImportImage makes an environment from an OCI layout, a tar of one, or a `docker save` archive.
func (c *Client) ImportImage(
	ctx context.Context, source *os.File, name string, opts ImportImageOptions,
) (*Job[ImportResult], error) {
	return start[ImportResult](ctx, c, WorkspaceInterface+".ImportImage", source, name, opts)
}

// FetchImage makes an environment from an image in a registry, such as "registry.example.org/team/base:12".
func (c *Client) FetchImage(
	ctx context.Context, reference, name string, opts FetchImageOptions,
) (*Job[ImportResult], error) {
	return start[ImportResult](ctx, c, WorkspaceInterface+".FetchImage", reference, name, opts)
}
