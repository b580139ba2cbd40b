package dbusapi

import (
	"context"
)

// Volume is a folder of an environment that belongs to its name. No update, rollback, commit or push touches it.
type Volume struct {
	Name string `json:"name"`
	// Path is where it is inside, and Dir where its data is in the store.
	Path      string `json:"path"`
	Dir       string `json:"dir"`
	SizeBytes uint64 `json:"size_bytes"`
}

// VolumeResult is the result of AddVolume and RemoveVolume.
type VolumeResult struct {
	Outcome
	Volume
}

// LeasedVolume is a volume that a session has to mount.
type LeasedVolume struct {
	Path string `json:"path"`
	// Dir holds the folders upper, work and lower of an overlay, whose folder "data" belongs at Path.
	Dir string `json:"dir"`
}

// AddVolume moves what an environment has at a path into a new volume of its name.
func (c *Client) AddVolume(ctx context.Context, env, path string, opts JobOptions) (*Job[VolumeResult], error) {
	return start[VolumeResult](ctx, c, WorkspaceInterface+".AddVolume", env, path, opts)
}

// Volumes lists those of an environment, or all for "".
func (c *Client) Volumes(ctx context.Context, env string) ([]Volume, error) {
	return call[[]Volume](ctx, c, WorkspaceInterface+".Volumes", env)
}

// RemoveVolume deletes a volume with its data.
func (c *Client) RemoveVolume(ctx context.Context, env, path string, opts JobOptions) (*Job[VolumeResult], error) {
	return start[VolumeResult](ctx, c, WorkspaceInterface+".RemoveVolume", env, path, opts)
}
