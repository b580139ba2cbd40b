package ociremote

import (
	"context"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/ociremote/internal/distribution"
	"karapace.org/karapace/transfer/wire"
)

// readArtifact fetches the manifest with a tag, and adds its parts to the catalog.
func (r *remote) readArtifact(ctx context.Context, tag string) (artifact, v1.Hash, error) {
	data, digest, err := r.repository.Manifest(ctx, tag)
	if err != nil {
		return artifact{}, v1.Hash{}, err
	}

	found, ok := parseArtifact(data)
	if !ok {
		return artifact{}, v1.Hash{}, store.Errorf(store.ErrNotFound,
			"%s:%s is %w; `karapacectl import docker://…` takes a container image",
			r.Name(), tag, ability.ErrForeignTag)
	}
	r.catalog.learn(found)
	return found, digest, nil
}

// writeArtifact stores a manifest in the first form that the registry takes. The blobs
// are the same in every form, so a refusal costs no second upload.
func (r *remote) writeArtifact(ctx context.Context, tag string, a artifact) (digest v1.Hash, err error) {
	if accepted := r.acceptedForm.Load(); accepted != nil {
		return r.writeInForm(ctx, tag, a, *accepted)
	}

	for _, candidate := range forms {
		digest, err = r.writeInForm(ctx, tag, a, candidate)
		if err == nil {
			r.acceptedForm.Store(&candidate)
		}
		if !distribution.MayDislikeForm(err) {
			break
		}
	}
	return digest, err
}

func (r *remote) writeInForm(ctx context.Context, tag string, a artifact, f form) (v1.Hash, error) {
	var config v1.Descriptor
	if mediaType, content := f.ownConfig(a); content != nil {
		stored, err := r.repository.PutBlob(ctx, content)
		if err != nil {
			return v1.Hash{}, err
		}
		config = v1.Descriptor{MediaType: mediaType, Digest: stored.Digest, Size: stored.Size}
	}

	manifest, err := f.encode(a, config)
	if err != nil {
		return v1.Hash{}, err
	}
	return r.repository.PutManifest(ctx, tag, manifest)
}

// writeLookup stores the manifest by which others find a blob from its key.
func (r *remote) writeLookup(ctx context.Context, blob wire.Blob, parts []part) error {
	tag := lookupTag(blob)
	_, err := r.writeArtifact(ctx, tag, artifact{parts: parts, pushedAt: store.TimestampOf(time.Now())})

	// Where tags cannot be overwritten, the first manifest stays, and leads to the same blob.
	if distribution.MayBeImmutable(err) {
		if _, absent := r.repository.Digest(ctx, tag); absent == nil {
			return nil
		}
	}
	return err
}
