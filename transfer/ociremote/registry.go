package ociremote

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
)

// registry speaks the distribution protocol to one repository.
type registry struct {
	httpremote.Endpoint
	client *http.Client
	// base is https://HOST/v2/REPOSITORY/. The transport knows which scheme the host really speaks.
	base *url.URL
}

func (r *registry) explain(err error) error {
	refusal, ok := errors.AsType[*transport.Error](err)
	if !ok {
		return r.NetworkError(err)
	}
	// The library's own text may quote a token service's URL.
	return r.StatusError(&http.Response{StatusCode: refusal.StatusCode, Body: http.NoBody, Request: &http.Request{Method: http.MethodGet, URL: r.base}})
}

// do makes a request to a location relative to the repository, and returns only a success.
func (r *registry) do(ctx context.Context, method, location string, header http.Header, body io.Reader) (*http.Response, error) {
	target, err := r.base.Parse(location)
	if err != nil {
		return nil, fmt.Errorf("%s gave a malformed location", r.URL)
	}
	request, err := http.NewRequestWithContext(ctx, method, target.String(), body)
	if err != nil {
		return nil, err
	}
	if header != nil {
		request.Header = header
	}
	response, err := r.client.Do(request)
	if err != nil {
		return nil, r.explain(err)
	}
	if response.StatusCode/100 != 2 {
		return nil, r.StatusError(response)
	}
	return response, nil
}

// exchange is do for a response whose body is small.
func (r *registry) exchange(ctx context.Context, method, location string, header http.Header, body io.Reader) (http.Header, []byte, error) {
	response, err := r.do(ctx, method, location, header, body)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, store.MaxRecordSize))
	if err != nil {
		return nil, nil, r.NetworkError(err)
	}
	return response.Header, data, nil
}

func (r *registry) manifest(ctx context.Context, tag string) (v1.Manifest, v1.Hash, error) {
	var manifest v1.Manifest
	_, data, err := r.exchange(ctx, http.MethodGet, "manifests/"+tag, http.Header{"Accept": {string(types.OCIManifestSchema1)}}, nil)
	if err == nil && (json.Unmarshal(data, &manifest) != nil || !strings.HasPrefix(string(manifest.Config.MediaType), mediaPrefix)) {
		err = store.Errorf(store.ErrNotFound, "%s:%s is not a Karapace environment; `karapacectl import docker://…` takes a container image", r.URL, tag)
	}
	digest, _, _ := v1.SHA256(bytes.NewReader(data))
	return manifest, digest, err
}

func (r *registry) putManifest(ctx context.Context, tag string, manifest v1.Manifest) error {
	manifest.SchemaVersion, manifest.MediaType = 2, types.OCIManifestSchema1
	data, err := json.Marshal(manifest)
	if err != nil {
		return err
	}
	// docker-registry rewrites a blob's link in place, so the blob seems unknown while another client uploads it.
	for try := 1; ; try++ {
		_, _, err = r.exchange(ctx, http.MethodPut, "manifests/"+tag, http.Header{"Content-Type": {string(types.OCIManifestSchema1)}}, bytes.NewReader(data))
		if err == nil || try == 5 || ctx.Err() != nil {
			return err
		}
		time.Sleep(time.Duration(try) * 100 * time.Millisecond)
	}
}

// uploadSmall skips a blob that the repository has.
func (r *registry) uploadSmall(ctx context.Context, produce func(io.Writer) error) (v1.Descriptor, error) {
	var content bytes.Buffer
	if err := produce(&content); err != nil {
		return v1.Descriptor{}, err
	}
	digest, size, _ := v1.SHA256(bytes.NewReader(content.Bytes()))
	if _, _, err := r.exchange(ctx, http.MethodHead, "blobs/"+digest.String(), nil, nil); err == nil {
		return v1.Descriptor{Digest: digest, Size: size}, nil
	}
	return r.upload(ctx, func(w io.Writer) error { _, err := content.WriteTo(w); return err })
}

// upload streams a blob whose digest is known only at its end.
func (r *registry) upload(ctx context.Context, produce func(io.Writer) error) (v1.Descriptor, error) {
	answer, _, err := r.exchange(ctx, http.MethodPost, "blobs/uploads/", nil, nil)
	if err != nil {
		return v1.Descriptor{}, err
	}
	reader, writer := io.Pipe()
	hasher, counted, produced := sha256.New(), &counter{}, make(chan struct{})
	go func() {
		defer close(produced)
		_ = writer.CloseWithError(produce(io.MultiWriter(hasher, counted, writer)))
	}()
	answer, _, err = r.exchange(ctx, http.MethodPatch, answer.Get("Location"), http.Header{"Content-Type": {"application/octet-stream"}}, reader)
	_ = reader.Close()
	if <-produced; err != nil {
		return v1.Descriptor{}, err
	}
	descriptor := v1.Descriptor{Digest: v1.Hash{Algorithm: "sha256", Hex: hex.EncodeToString(hasher.Sum(nil))}, Size: counted.n}
	location, separator := answer.Get("Location"), "?"
	if strings.Contains(location, "?") {
		separator = "&"
	}
	_, _, err = r.exchange(ctx, http.MethodPut, location+separator+"digest="+descriptor.Digest.String(), nil, nil)
	return descriptor, err
}

type counter struct{ n int64 }

func (c *counter) Write(p []byte) (int, error) {
	c.n += int64(len(p))
	return len(p), nil
}

func (r *registry) download(ctx context.Context, blob v1.Descriptor, offset int64) (*transfer.Download, error) {
	if offset >= blob.Size {
		return &transfer.Download{Body: http.NoBody, Offset: offset, Size: blob.Size, Version: blob.Digest.Hex}, nil
	}
	header := http.Header{}
	if offset > 0 {
		header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	}
	response, err := r.do(ctx, http.MethodGet, "blobs/"+blob.Digest.String(), header, nil) //nolint:bodyclose // The Download owns it.
	if err != nil {
		return nil, err
	}
	download, err := r.Download(response, offset)
	if err == nil {
		download.Version = blob.Digest.Hex
	}
	return download, err
}

func (r *registry) listTags(ctx context.Context) (tags []string, err error) {
	const maxPages = 10_000
	location := "tags/list"
	for page := 0; location != "" && page < maxPages; page++ {
		header, data, err := r.exchange(ctx, http.MethodGet, location, nil, nil)
		if errors.Is(err, store.ErrNotFound) {
			break
		}
		var listed struct{ Tags []string }
		if err == nil && json.Unmarshal(data, &listed) != nil {
			err = fmt.Errorf("%s answered with no list of tags; check that it is a registry", r.URL)
		}
		if err != nil {
			return nil, err
		}
		tags = append(tags, listed.Tags...)
		location, _, _ = strings.Cut(strings.TrimPrefix(header.Get("Link"), "<"), ">")
	}
	return tags, nil
}
