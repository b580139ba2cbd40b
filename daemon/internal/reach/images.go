package reach

import (
	"context"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote"
)

// OpenImages reaches a repository until ctx ends. Without credentials in opts, a
// user's daemon takes those that docker or podman has in the caller's shell.
func (d *Dialer) OpenImages(ctx context.Context, repository name.Repository, opts dbusapi.FetchImageOptions,
) (ociremote.Images, error) {
	endpoint, err := d.RegistryEndpoint(repository, opts)
	if err != nil {
		return ociremote.Images{}, err
	}
	return ociremote.OpenImages(ctx, endpoint, transfer.NewLink(ctx, Limits(opts.RemoteOptions)), !d.System)
}

// RegistryEndpoint has the CA, proxy and login of a remote that is configured for
// the repository. The system daemon uses only the credentials that its caller sent.
func (d *Dialer) RegistryEndpoint(
	repository name.Repository, opts dbusapi.FetchImageOptions,
) (httpremote.Endpoint, error) {
	target, err := d.registryTarget(repository, opts)
	if err == nil && (d.System || opts.Credentials != dbusapi.Credentials{}) {
		target, err = target.With(opts.Credentials)
	}
	endpoint, _ := target.Endpoint()
	return endpoint, err
}

// RegistryLogin describes for people the stored login that OpenImages has taken, or returns "".
func (d *Dialer) RegistryLogin(
	repository name.Repository, opts dbusapi.FetchImageOptions, images ociremote.Images,
) (string, error) {
	if source := images.LoginSource(); source != "" {
		return "your container login in " + source, nil
	}
	target, err := d.registryTarget(repository, opts)
	return target.StoredLogin(), err
}

func (d *Dialer) registryTarget(repository name.Repository, opts dbusapi.FetchImageOptions) (remotes.Target, error) {
	opts.Remote = "oci://" + repository.Name()
	if opts.PlainHTTP {
		opts.Remote = "oci+http://" + repository.Name()
	}
	return d.Config.Find(opts.RemoteOptions)
}
