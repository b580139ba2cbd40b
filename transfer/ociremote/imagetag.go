package ociremote

import (
	"context"
	"io"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/transfer"
)

// ImageTag writes an ordinary container image under one tag.
type ImageTag struct {
	images Images
	tag    string
}

// Writer fails at once if the registry does not let us push.
func (i Images) Writer(ctx context.Context, tag string) (ImageTag, error) {
	writer, err := transfer.Retry(ctx, func() (ImageTag, error) { return ImageTag{i, tag}, i.repository.CheckWrite(ctx) })
	return writer, i.advise(err)
}

// PutBlob uploads a blob, and reports false if the repository has it already.
func (t ImageTag) PutBlob(ctx context.Context, digest v1.Hash, content *io.SectionReader) (stored bool, err error) {
	stored, err = transfer.RetryPatiently(ctx, func() (bool, error) {
		return t.images.repository.PutKnown(ctx, digest, io.NewSectionReader(content, 0, content.Size()))
	})
	return stored, t.images.advise(err)
}

// PutManifest moves the tag to an OCI image manifest.
func (t ImageTag) PutManifest(ctx context.Context, manifest []byte) error {
	_, err := transfer.RetryPatiently(ctx, func() (v1.Hash, error) {
		return t.images.repository.PutManifest(ctx, t.tag, manifest)
	})
	return t.images.advise(err)
}
