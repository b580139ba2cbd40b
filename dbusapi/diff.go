package dbusapi

import (
	"context"
	"os"
)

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

// Diff writes a Change for each path that differs to dest.
func (c *Client) Diff(ctx context.Context, env string, dest *os.File, opts JobOptions) (*Job[DiffResult], error) {
	return start[DiffResult](ctx, c, WorkspaceInterface+".Diff", env, dest, opts)
}
