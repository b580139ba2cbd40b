package dbusapi

import (
	"context"
	"os"
)

// WorkspaceInterface is for working inside environments. docs/working.md describes it.
const WorkspaceInterface = "org.karapace.Store1.Workspace"

// NotUnpacked is Lease's answer until Unpack has made the environment's tree.
const NotUnpacked ErrorName = "org.karapace.Store1.Error.NotUnpacked"

// BaseSnapshot stands, in Restore, for the environment without any changes.
const BaseSnapshot = "base"

// LeaseOptions are the options of Lease. There are none yet.
type LeaseOptions struct{}

// Lease is what a client needs to mount and enter an environment's overlay.
type Lease struct {
	EnvID EnvID  `json:"env_id"`
	Label string `json:"label"`
	// Dir holds the folders upper, work and merged.
	Dir string `json:"dir"`
	// Lowers are the overlay's lower folders, topmost first.
	Lowers   []string `json:"lowers"`
	ReadOnly bool     `json:"read_only"`
	// Env, Mounts and NoNetwork are what the manifest asks for. Its author may be anyone.
	Env       []string `json:"env"`
	Mounts    []Mount  `json:"mounts"`
	NoNetwork bool     `json:"no_network"`
}

// Mount is a host folder that a manifest asks for.
type Mount struct {
	HostPath      string `json:"host_path"`
	ContainerPath string `json:"container_path"`
}

// UnpackResult is the result of Unpack.
type UnpackResult struct {
	EnvID EnvID `json:"env_id"`
	Outcome
}

// ChangeKind is "added", "changed" or "deleted".
type ChangeKind string

// Change is one line, in JSON, of what Diff writes.
type Change struct {
	Kind ChangeKind `json:"kind"`
	// Path is absolute, with control characters and bytes that are not UTF-8 escaped.
	Path string `json:"path"`
}

// DiffResult is the result of Diff.
type DiffResult struct {
	EnvID   EnvID  `json:"env_id"`
	Added   uint64 `json:"added"`
	Changed uint64 `json:"changed"`
	Deleted uint64 `json:"deleted"`
	Outcome
}

// CommitOptions are the options of Commit.
type CommitOptions struct {
	JobOptions
	Message   string `json:"message,omitempty"`
	KeepTimes bool   `json:"keep-times,omitempty"`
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

// Lease makes an environment Running for as long as any process has lock open.
func (c *Client) Lease(ctx context.Context, env string, opts LeaseOptions) (lock *os.File, lease Lease, err error) {
	err = c.reply(c.invoke(ctx, Path, WorkspaceInterface+".Lease", []any{env, opts}), &lock, &lease)
	return lock, lease, err
}

// Settle returns once the daemon has taken note of the leases that have ended.
func (c *Client) Settle(ctx context.Context, env EnvID) error {
	return c.do(ctx, WorkspaceInterface+".Settle", env)
}

// Unpack makes an environment's tree, if that is missing.
func (c *Client) Unpack(ctx context.Context, env string, opts JobOptions) (*Job[UnpackResult], error) {
	return start[UnpackResult](ctx, c, WorkspaceInterface+".Unpack", env, opts)
}

// Diff writes a Change for each path that differs to dest.
func (c *Client) Diff(ctx context.Context, env string, dest *os.File, opts JobOptions) (*Job[DiffResult], error) {
	return start[DiffResult](ctx, c, WorkspaceInterface+".Diff", env, dest, opts)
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
