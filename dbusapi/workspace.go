package dbusapi

import (
	"context"
)

// WorkspaceInterface is for working inside environments. docs/using/working.md describes it.
const WorkspaceInterface = "org.karapace.Store1.Workspace"

// BaseSnapshot stands, in Restore, for the environment without any changes.
const BaseSnapshot = "base"

// UnpackResult is the result of Unpack.
type UnpackResult struct {
	EnvID EnvID `json:"env_id"`
	Outcome
}

// CommitOptions are the options of Commit.
type CommitOptions struct {
	JobOptions
	Message string `json:"message,omitempty"`
	// KeepTimes has no effect: a commit always keeps times.
	KeepTimes bool `json:"keep-times,omitempty"`
	// Exclude has patterns of paths to leave out, such as /root/.ssh or *.pem.
	Exclude []string `json:"exclude,omitempty"`
	// As names a new environment to make of this one and its changes.
	As string `json:"as,omitempty"`
}

// CommitResult is the result of Commit. With As, EnvID and Name are the new environment's.
type CommitResult struct {
	EnvID     EnvID  `json:"env_id"`
	Name      string `json:"name"`
	Snapshot  Key    `json:"snapshot"`
	Entries   uint64 `json:"entries"`
	SizeBytes uint64 `json:"size_bytes"`
	Outcome
}

// Snapshot is an entry of Snapshots.
type Snapshot struct {
	// Snapshot is the layer's key, and Hash its composite hash.
	Snapshot  Key    `json:"snapshot"`
	Hash      Key    `json:"hash"`
	TarHash   Key    `json:"tar_hash"`
	CreatedAt string `json:"created_at"`
	SizeBytes uint64 `json:"size_bytes"`
	Message   string `json:"message"`
	// Kind is "committed", "rescued" (made by Karapace, of the only copy of some changes) or "superseded" (history).
	Kind string `json:"kind,omitempty"`
}

// RestoreResult is the result of Restore.
type RestoreResult struct {
	EnvID EnvID `json:"env_id"`
	// Snapshot is "" for BaseSnapshot.
	Snapshot Key `json:"snapshot"`
	// SavedAs is the new snapshot of changes that none held, or "".
	SavedAs Key `json:"saved_as"`
	Outcome
}

// Unpack makes an environment's tree, if that is missing.
func (c *Client) Unpack(ctx context.Context, env string, opts JobOptions) (*Job[UnpackResult], error) {
	return start[UnpackResult](ctx, c, WorkspaceInterface+".Unpack", env, opts)
}

// Commit makes a snapshot of an environment's changes.
func (c *Client) Commit(ctx context.Context, env string, opts CommitOptions) (*Job[CommitResult], error) {
	return start[CommitResult](ctx, c, WorkspaceInterface+".Commit", env, opts)
}

// Snapshots lists an environment's snapshots, oldest first.
func (c *Client) Snapshots(ctx context.Context, env string) ([]Snapshot, error) {
	return call[[]Snapshot](ctx, c, WorkspaceInterface+".Snapshots", env)
}

// RemoveSnapshot deletes a snapshot, and returns what it was.
func (c *Client) RemoveSnapshot(ctx context.Context, env, snapshot string) (Snapshot, error) {
	return call[Snapshot](ctx, c, WorkspaceInterface+".RemoveSnapshot", env, snapshot)
}

// Restore replaces an environment's changes with a snapshot's.
func (c *Client) Restore(ctx context.Context, env, snapshot string, opts JobOptions) (*Job[RestoreResult], error) {
	return start[RestoreResult](ctx, c, WorkspaceInterface+".Restore", env, snapshot, opts)
}
