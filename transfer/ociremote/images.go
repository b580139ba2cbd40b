package ociremote

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
)

// Images reads ordinary container images from one repository. It checks no digest.
type Images struct{ registry *registry }

// OpenImages takes an endpoint and useLogins as Dialer does.
func OpenImages(ctx context.Context, endpoint httpremote.Endpoint, link *transfer.Link, useLogins bool) (Images, error) {
	registry, err := transfer.Retry(ctx, func() (*registry, error) { return openRegistry(ctx, endpoint, link, useLogins) })
	return Images{registry}, explainForImage(endpoint, err)
}

var imageTypes = strings.Join([]string{
	string(types.OCIImageIndex), string(types.OCIManifestSchema1), string(types.DockerManifestList), string(types.DockerManifestSchema2),
}, ", ")

// Manifest returns the manifest or index with a tag or a digest.
func (i Images) Manifest(ctx context.Context, reference string) ([]byte, error) {
	data, err := transfer.Retry(ctx, func() ([]byte, error) {
		_, data, err := i.registry.exchange(ctx, http.MethodGet, "manifests/"+reference, http.Header{"Accept": {imageTypes}}, nil)
		return data, err
	})
	return data, explainForImage(i.registry.Endpoint, err)
}

// Blob reads a blob, and resumes it when the connection breaks.
func (i Images) Blob(ctx context.Context, blob v1.Descriptor) (io.ReadCloser, error) {
	return transfer.Resume(ctx, func(offset int64) (*transfer.Download, error) { return i.registry.download(ctx, blob, offset) }), nil
}

func explainForImage(endpoint httpremote.Endpoint, err error) error {
	if errors.Is(err, transfer.ErrUnauthorized) {
		return store.Errorf(transfer.ErrUnauthorized, "%s refuses access to %s; check the image's name, or run `docker login %[1]s` or `podman login %[1]s`",
			endpoint.URL.Host, strings.TrimPrefix(endpoint.URL.Path, "/"))
	}
	return err
}
