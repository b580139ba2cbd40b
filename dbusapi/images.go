package dbusapi

import (
	"context"
	"os"
)

// BuildOnImageOptions are the options of BuildOnImage.
type BuildOnImageOptions struct {
	BuildOptions
	// ImageID is the engine's id of the image. If a build has had that image before, the archive is not read.
	ImageID string `json:"image-id,omitempty"`
	// NoManifest says that the file is the Dockerfile or devcontainer.json itself.
	NoManifest bool `json:"no-manifest,omitempty"`
}

// BuildOnImage is Build for a base that the caller has built from a Dockerfile or a devcontainer.json.
// image is what `podman save` or `docker save` writes, and may be a pipe.
func (c *Client) BuildOnImage(
	ctx context.Context, folder *os.File, file string, image, output *os.File, opts BuildOnImageOptions,
) (*Job[BuildResult], error) {
	return start[BuildResult](ctx, c, BuildsInterface+".BuildOnImage", folder, file, image, output, opts)
}

// ExportImageOptions are the options of ExportImage.
type ExportImageOptions struct {
	JobOptions
	// Tag is TAG or IMAGE:TAG. It defaults to "latest".
	Tag string `json:"tag,omitempty"`
	// AllowUncommitted is as in PushOptions.
	AllowUncommitted bool `json:"allow-uncommitted,omitempty"`
}

// PushImageOptions are the options of PushImage. Remote must be empty. Without
// Credentials, a user's daemon takes those that a push to the repository would.
type PushImageOptions struct {
	JobOptions
	RemoteOptions
	Credentials
	// PlainHTTP allows a registry without TLS that is not on loopback.
	PlainHTTP bool `json:"plain-http,omitempty"`
	// AllowUncommitted is as in PushOptions.
	AllowUncommitted bool `json:"allow-uncommitted,omitempty"`
}

// ImageResult is the result of ExportImage and PushImage.
type ImageResult struct {
	EnvID EnvID `json:"env_id"`
	// Digest is that of the image's manifest.
	Digest string `json:"digest"`
	// NewLayers counts those of Layers that were not there yet, and NewBytes is their compressed size.
	Layers    uint64 `json:"layers"`
	NewLayers uint64 `json:"new_layers"`
	NewBytes  uint64 `json:"new_bytes"`
	Outcome
}

// ExportImage writes an environment as a container image. A directory becomes an OCI layout, or
// gains the image if it is one. A stream gets an archive that is both that and one of `docker save`.
func (c *Client) ExportImage(
	ctx context.Context, env string, dest *os.File, opts ExportImageOptions,
) (*Job[ImageResult], error) {
	return start[ImageResult](ctx, c, WorkspaceInterface+".ExportImage", env, dest, opts)
}

// PushImage writes an environment as a container image to a registry, such as "registry.example.org/team/ci:1".
func (c *Client) PushImage(
	ctx context.Context, env, reference string, opts PushImageOptions,
) (*Job[ImageResult], error) {
	return start[ImageResult](ctx, c, WorkspaceInterface+".PushImage", env, reference, opts)
}
