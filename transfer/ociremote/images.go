package ociremote

import (
	"context"
	"errors"
	"io"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote/internal/distribution"
)

// Images reads ordinary container images from one repository. It checks no digest.
type Images struct {
	repository *distribution.Repository
	// host and path are as the user wrote them, for advice.
	host, path string
}

// OpenImages takes an endpoint and useLogins as Dialer does.
func OpenImages(ctx context.Context, endpoint httpremote.Endpoint, link *transfer.Link, useLogins bool,
) (Images, error) {
	images := Images{host: endpoint.URL.Host, path: strings.TrimPrefix(endpoint.URL.Path, "/")}

	var err error
	images.repository, err = transfer.Retry(ctx, func() (*distribution.Repository, error) {
		return distribution.Open(ctx, transport.Server(endpoint), link, useLogins)
	})
	return images, images.advise(err)
}

// LoginSource names the file or the variable of docker's or podman's whose login is used, or is "".
func (i Images) LoginSource() string { return i.repository.LoginSource }

// Manifest returns the manifest or index with a tag or a digest.
func (i Images) Manifest(ctx context.Context, reference string) ([]byte, error) {
	data, err := transfer.RetryPatiently(ctx, func() ([]byte, error) {
		data, _, err := i.repository.Manifest(ctx, reference)
		return data, err
	})
	return data, i.advise(err)
}

// Blob reads a blob, and resumes it when the connection breaks.
func (i Images) Blob(ctx context.Context, blob v1.Descriptor) (io.ReadCloser, error) {
	return transfer.Resume(ctx, func(offset int64) (*transfer.Download, error) {
		download, err := i.repository.Download(ctx, distribution.Blob{Digest: blob.Digest, Size: blob.Size}, offset)
		return download, i.advise(err)
	}), nil
}

// advise replaces the advice for a remote, since the logins for images are docker's or podman's.
func (i Images) advise(err error) error {
	if !errors.Is(err, transfer.ErrUnauthorized) {
		return err
	}
	return store.Errorf(transfer.ErrUnauthorized,
		"%s refuses access to %s; check the image's name, or run `docker login %[1]s` or `podman login %[1]s` (%[3]w)",
		i.host, i.path, transport.RefusalIn(err))
}
