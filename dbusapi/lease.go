package dbusapi

import (
	"context"
	"os"
)

// NotUnpacked is Lease's answer until Unpack has made the environment's tree and its volumes.
const NotUnpacked ErrorName = "org.karapace.Store1.Error.NotUnpacked"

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
	// GPU and Audio are the hardware that it asks for.
	GPU   bool `json:"gpu"`
	Audio bool `json:"audio"`
	// Volumes must be mounted for the whole session.
	Volumes []LeasedVolume `json:"volumes,omitempty"`
	// DevContainer holds the settings of a Development Container, in the form of the label devcontainer.metadata.
	DevContainer string `json:"devcontainer,omitempty"`
}

// Mount is a host folder that a manifest asks for.
type Mount struct {
	HostPath      string `json:"host_path"`
	ContainerPath string `json:"container_path"`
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
