package dbusapi

import (
	"context"
	"errors"
	"os"
)

// Push sends an environment to a remote.
func (c *Client) Push(ctx context.Context, env string, opts PushOptions) (*Job[TransferResult], error) {
	return start[TransferResult](ctx, c, "Push", env, opts)
}

// Pull fetches NAME, NAME@TAG or an id from a remote.
func (c *Client) Pull(ctx context.Context, ref string, opts PullOptions) (*Job[TransferResult], error) {
	return start[TransferResult](ctx, c, "Pull", ref, opts)
}

// GC removes what no environment needs.
func (c *Client) GC(ctx context.Context, opts GCOptions) (*Job[GCResult], error) {
	return start[GCResult](ctx, c, "GC", opts)
}

// Resolve returns the id that a reference has on a remote.
func (c *Client) Resolve(ctx context.Context, ref string, opts RemoteOptions) (EnvID, error) {
	return call[EnvID](ctx, c, "Resolve", ref, opts)
}

// Import makes an environment from a directory or a tar stream. source may be closed when it returns.
func (c *Client) Import(
	ctx context.Context, source *os.File, name string, opts ImportOptions,
) (*Job[ImportResult], error) {
	return start[ImportResult](ctx, c, "Import", source, name, opts)
}

// Export writes an environment's tree into an empty directory, or as a tar
// stream. dest may be closed when it returns.
func (c *Client) Export(
	ctx context.Context, env string, dest *os.File, opts ExportOptions,
) (*Job[ExportResult], error) {
	return start[ExportResult](ctx, c, "Export", env, dest, opts)
}

// Verify checks every file of the store.
func (c *Client) Verify(ctx context.Context, opts VerifyOptions) (*Job[VerifyResult], error) {
	return start[VerifyResult](ctx, c, "Verify", opts)
}

// List returns all environments, in order of id.
func (c *Client) List(ctx context.Context) ([]Environment, error) {
	return callForFile[[]Environment](ctx, c, Path, "ListJSON")
}

// Inspect describes one environment.
func (c *Client) Inspect(ctx context.Context, env string) (Details, error) {
	return call[Details](ctx, c, "Inspect", env)
}

// Rename gives an environment another name.
func (c *Client) Rename(ctx context.Context, env, name string) (Environment, error) {
	return call[Environment](ctx, c, "Rename", env, name)
}

// SetState makes an environment Frozen, Archived or Built.
func (c *Client) SetState(ctx context.Context, env string, state State) (Environment, error) {
	return call[Environment](ctx, c, "SetState", env, state)
}

// Remove deletes an environment. GC then frees its layers.
func (c *Client) Remove(ctx context.Context, env string, opts RemoveOptions) (RemoveResult, error) {
	return call[RemoveResult](ctx, c, "Remove", env, opts)
}

// Usage measures the store.
func (c *Client) Usage(ctx context.Context) (Usage, error) { return call[Usage](ctx, c, "Usage") }

// ListRemotes returns the configured remotes.
func (c *Client) ListRemotes(ctx context.Context) ([]Remote, error) {
	return call[[]Remote](ctx, c, "ListRemotes")
}

// AddRemote configures a remote. url may also be an absolute path.
func (c *Client) AddRemote(ctx context.Context, name, url string, opts AddRemoteOptions) (Remote, error) {
	return call[Remote](ctx, c, "AddRemote", name, url, opts)
}

// RemoveRemote forgets a remote and its credentials.
func (c *Client) RemoveRemote(ctx context.Context, name string) error {
	return c.do(ctx, "RemoveRemote", name)
}

// SetDefaultRemote chooses the remote for calls that name none.
func (c *Client) SetDefaultRemote(ctx context.Context, name string) error {
	return c.do(ctx, "SetDefaultRemote", name)
}

// Login tries credentials on a remote, and keeps them if they work.
func (c *Client) Login(ctx context.Context, opts LoginOptions) (Remote, error) {
	return call[Remote](ctx, c, "Login", opts)
}

// Logout forgets the credentials for a remote; "" is the default one.
func (c *Client) Logout(ctx context.Context, remote string) (Remote, error) {
	return call[Remote](ctx, c, "Logout", remote)
}

// Tags lists a remote's tags.
func (c *Client) Tags(ctx context.Context, opts RemoteOptions) ([]Tag, error) {
	tags, err := callForFile[[]Tag](ctx, c, Path, "TagsJSON", opts)
	if errors.Is(err, unknownMethod) {
		// A daemon of release 0.1.0 may still be running after an upgrade.
		return call[[]Tag](ctx, c, "Tags", opts)
	}
	return tags, err
}

// RemoveTag deletes a tag from a remote.
func (c *Client) RemoveTag(ctx context.Context, tag string, opts RemoteOptions) error {
	return c.do(ctx, "RemoveTag", tag, opts)
}
