package oci

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"mime"
	"strings"

	v1 "github.com/opencontainers/image-spec/specs-go/v1"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// MaxManifest is the limit on a manifest, the least that the specification asks for.
const MaxManifest = 4 << 20

const (
	dockerManifest = "application/vnd.docker.distribution.manifest.v2+json"
	dockerList     = "application/vnd.docker.distribution.manifest.list.v2+json"
	dockerConfig   = "application/vnd.docker.container.image.v1+json"
	// Accept lists the kinds of manifest that the hub understands.
	Accept = v1.MediaTypeImageManifest + ", " + v1.MediaTypeImageIndex + ", " + dockerManifest + ", " + dockerList
)

// summary is the document of a manifest's entry, which the referrers API needs.
// A tag's has only the media type.
type summary struct {
	MediaType    string            `json:"mediaType"`
	ArtifactType string            `json:"artifactType,omitempty"`
	Annotations  map[string]string `json:"annotations,omitempty"`
}

// manifest is a checked image manifest or index.
type manifest struct {
	summary
	blob    storage.Blob
	subject storage.Digest
	parts   []part
}

// part is a blob or a manifest that a manifest names.
type part struct {
	entryName string
	size      int64
	// external layers are fetched from elsewhere, so they need not be pushed.
	external bool
}

// parseManifest checks data, also against ref if that is a digest.
func parseManifest(ref Reference, contentType string, data []byte) (manifest, error) {
	algorithm := cmp.Or(ref.digest.Algorithm(), storage.SHA256)
	m := manifest{blob: storage.Blob{Digest: algorithm.Sum(data), Size: int64(len(data))}}
	if ref.tag == "" && ref.digest != m.blob.Digest {
		return m, invalid("DIGEST_INVALID", "the manifest's digest is %s, not %s", m.blob.Digest, ref.digest)
	}
	var file struct {
		v1.Manifest
		Manifests []v1.Descriptor `json:"manifests"`
	}
	if err := json.Unmarshal(data, &file); err != nil {
		return m, invalid("MANIFEST_INVALID", "the manifest is not valid JSON of its kind: %.200v", err)
	}
	if file.SchemaVersion != 2 {
		return m, invalid("MANIFEST_INVALID", "the manifest has schemaVersion %d; push it in the OCI or Docker schema 2 format", file.SchemaVersion)
	}
	sent, _, _ := mime.ParseMediaType(contentType)
	m.summary = summary{cmp.Or(file.MediaType, sent), file.ArtifactType, file.Annotations}
	if strings.HasPrefix(sent, "application/vnd.") && sent != m.MediaType {
		return m, invalid("MANIFEST_INVALID", "the manifest says that it is %.100q and Content-Type says %.100q; make them agree", m.MediaType, sent)
	}
	prefix, named := manifestPrefix, file.Manifests
	switch m.MediaType {
	case v1.MediaTypeImageManifest, dockerManifest:
		prefix, named = blobPrefix, append([]v1.Descriptor{file.Config}, file.Layers...)
		m.ArtifactType = cmp.Or(m.ArtifactType, file.Config.MediaType)
	case v1.MediaTypeImageIndex, dockerList:
	default:
		return m, invalid("MANIFEST_INVALID", "%.100q is not a kind of manifest; use one of %s", m.MediaType, Accept)
	}
	for _, d := range named {
		digest, err := storage.ParseDigest(string(d.Digest))
		if err != nil {
			return m, invalid("MANIFEST_INVALID", "in the manifest, %v", err)
		}
		external := len(d.URLs) > 0 || strings.Contains(d.MediaType, ".nondistributable.") || strings.Contains(d.MediaType, ".foreign.")
		m.parts = append(m.parts, part{prefix + digest.String(), d.Size, external})
	}
	if file.Subject != nil {
		var err error
		if m.subject, err = storage.ParseDigest(string(file.Subject.Digest)); err != nil {
			return m, invalid("MANIFEST_INVALID", "in the manifest's subject, %v", err)
		}
	}
	return m, nil
}

func (m manifest) entry() storage.Entry {
	entry := storage.Entry{Name: Reference{digest: m.blob.Digest}.entryName(), Life: storage.Version, Document: storage.Encode(m.summary), Blobs: []storage.Blob{m.blob}}
	for _, part := range m.parts {
		entry.Needs = append(entry.Needs, part.entryName)
	}
	if !m.subject.IsZero() {
		entry.Subject = Reference{digest: m.subject}.entryName()
	}
	return entry
}

// tagEntry repeats what a pull needs, so that it takes one look-up.
func tagEntry(tag string, target storage.Entry) (storage.Entry, error) {
	about, err := storage.Decode[summary](target)
	return storage.Entry{
		Name: storage.TagPrefix + tag, Life: storage.Tag, Document: storage.Encode(summary{MediaType: about.MediaType}),
		Blobs: target.Blobs, Needs: []string{target.Name},
	}, err
}

func (m manifest) checkParts(ctx context.Context, r storage.Reader, repo storage.Repo) error {
	for _, part := range m.parts {
		entry, err := r.Get(ctx, repo, part.entryName)
		switch {
		case errors.Is(err, store.ErrNotFound) && part.external:
		case errors.Is(err, store.ErrNotFound):
			return invalid("MANIFEST_BLOB_UNKNOWN", "the manifest names %s, which %s lacks; push that first", part.entryName, repo.Name)
		case err != nil:
			return err
		case entry.Blobs[0].Size != part.size:
			return invalid("MANIFEST_INVALID", "the manifest gives %s a size of %d, but it has %d bytes", part.entryName, part.size, entry.Blobs[0].Size)
		}
	}
	return nil
}

// enter adds a stored manifest to a repository, with tags.
func (m manifest) enter(ctx context.Context, tx *storage.Tx, repo storage.Repo, tags ...string) error {
	entries := []storage.Entry{{Name: markerName}, m.entry()}
	for _, tag := range tags {
		entry, err := tagEntry(tag, entries[1])
		if err != nil {
			return err
		}
		entries = append(entries, entry)
	}
	for _, entry := range entries {
		if err := tx.Put(ctx, repo, entry); err != nil {
			return err
		}
	}
	return nil
}
