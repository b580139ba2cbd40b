package distribution

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
)

const (
	maxManifestSize = 4 << 20
	maxTagPageSize  = 64 << 20
	maxTagPages     = 10_000
)

// anyManifest accepts every kind, since a registry hides or converts one that is not asked for.
var anyManifest = strings.Join([]string{
	string(types.OCIImageIndex), string(types.OCIManifestSchema1),
	string(types.DockerManifestList), string(types.DockerManifestSchema2),
}, ", ")

func (r *Repository) manifestRequest(method, reference string) transport.Request {
	return transport.Request{
		Method: method, URL: r.address("manifests/" + reference), Header: http.Header{"Accept": {anyManifest}},
	}
}

// Manifest returns the manifest with a tag or a digest. Docker Hub counts each call as a pull.
func (r *Repository) Manifest(ctx context.Context, reference string) (data []byte, digest v1.Hash, err error) {
	answer, err := r.client.Read(ctx, r.manifestRequest(http.MethodGet, reference), maxManifestSize)
	return answer.Body, blobOf(answer.Body).Digest, r.explainRead(err)
}

// Digest returns the digest of a manifest, if possible without fetching it.
func (r *Repository) Digest(ctx context.Context, reference string) (v1.Hash, error) {
	answer, err := r.client.Call(ctx, r.manifestRequest(http.MethodHead, reference))
	if err != nil {
		return v1.Hash{}, r.explainRead(err)
	}

	digest, err := v1.NewHash(answer.Header.Get("Docker-Content-Digest"))
	if err != nil {
		_, digest, err = r.Manifest(ctx, reference)
	}
	return digest, err
}

// PutManifest stores an OCI image manifest under a tag, and returns its digest.
func (r *Repository) PutManifest(ctx context.Context, tag string, data []byte) (v1.Hash, error) {
	request := transport.Request{
		Method: http.MethodPut, URL: r.address("manifests/" + tag), Body: transport.Bytes(data),
		Header: http.Header{"Content-Type": {string(types.OCIManifestSchema1)}},
	}

	// docker-registry rewrites a blob's link in place, so the blob seems unknown while another client uploads it.
	const tries = 5
	for try := 1; ; try++ {
		_, err := r.client.Call(ctx, request)
		if !lacksBlob(transport.RefusalIn(err)) || try == tries {
			return blobOf(data).Digest, r.explainWrite(err)
		}

		select {
		case <-time.After(time.Duration(try) * 100 * time.Millisecond):
		case <-ctx.Done():
			return v1.Hash{}, ctx.Err()
		}
	}
}

func lacksBlob(refusal *transport.Refusal) bool {
	return slices.Contains([]string{"MANIFEST_BLOB_UNKNOWN", "BLOB_UNKNOWN", "DIGEST_INVALID"}, refusal.Code)
}

// MayDislikeForm reports whether an error of PutManifest could be about the media types in the manifest.
func MayDislikeForm(err error) bool {
	refusal := transport.RefusalIn(err)
	statuses := []int{
		http.StatusBadRequest, http.StatusForbidden, http.StatusMethodNotAllowed,
		http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity,
	}
	return slices.Contains(statuses, refusal.Status) && !lacksBlob(refusal) && refusal.Code != "TAG_INVALID"
}

// MayBeImmutable reports whether an error of PutManifest could mean that the tag cannot be overwritten.
func MayBeImmutable(err error) bool {
	refusal := transport.RefusalIn(err)
	return refusal.Code == "TAG_INVALID" || refusal.Status == http.StatusPreconditionFailed ||
		refusal.Status == http.StatusConflict || strings.Contains(strings.ToLower(refusal.Error()), "immutab")
}

// DeleteManifest deletes a manifest with all its tags. One that is gone already is no error.
func (r *Repository) DeleteManifest(ctx context.Context, digest v1.Hash) error {
	_, err := r.client.Call(ctx, r.manifestRequest(http.MethodDelete, digest.String()))
	refusal := transport.RefusalIn(err)

	// Some registries have no route for deleting, and so answer 404 for what is there.
	isNotFound := errors.Is(err, store.ErrNotFound)
	if isNotFound {
		if _, err := r.Digest(ctx, digest.String()); errors.Is(err, store.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
	}

	if isNotFound || refusal.IsUnsupported() || refusal.Code == "UNSUPPORTED" {
		return fmt.Errorf("%w; this registry has deleting turned off, so delete in its own web page or API, "+
			"or have it turned on (storage.delete.enabled in docker-registry)", refusal)
	}
	return err
}

var validTag = regexp.MustCompile(`^\w[\w.-]*$`)

// Tags lists the repository's tags. One that does not exist has none.
func (r *Repository) Tags(ctx context.Context) ([]string, error) {
	var tags []string
	address := r.address("tags/list") + "?n=1000"

	for page := range maxTagPages {
		answer, err := r.client.Read(ctx, transport.Request{URL: address}, maxTagPageSize)
		if err = r.explainRead(err); errors.Is(err, store.ErrNotFound) && page == 0 {
			return nil, nil
		} else if err != nil {
			return nil, err
		}

		var listed struct{ Tags []string }
		if json.Unmarshal(answer.Body, &listed) != nil {
			return nil, fmt.Errorf("%s answered with no list of tags; check that it is a registry", r.Name())
		}
		// A tag becomes part of a URL.
		isInvalid := func(tag string) bool { return !validTag.MatchString(tag) }
		tags = append(tags, slices.DeleteFunc(listed.Tags, isInvalid)...)

		next := transport.NextPage(answer.URL, answer.Header.Values("Link"))
		if next == nil || next.String() == address {
			slices.Sort(tags)
			return slices.Compact(tags), nil
		}
		address = next.String()
	}
	return nil, fmt.Errorf("%s has more than %d pages of tags; use a repository of its own", r.Name(), maxTagPages)
}
