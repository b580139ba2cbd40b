package distribution

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"io"
	"net/http"
	"net/url"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer"
)

// Blob is a blob as a registry knows it.
type Blob struct {
	Digest v1.Hash
	Size   int64
}

// digester measures what is written to it.
type digester struct {
	sum  hash.Hash
	size int64
}

func newDigester() *digester { return &digester{sum: sha256.New()} }

func (d *digester) Write(p []byte) (int, error) {
	d.size += int64(len(p))
	return d.sum.Write(p)
}

func (d *digester) blob() Blob {
	return Blob{Digest: v1.Hash{Algorithm: "sha256", Hex: hex.EncodeToString(d.sum.Sum(nil))}, Size: d.size}
}

func blobOf(data []byte) Blob {
	measured := newDigester()
	_, _ = measured.Write(data) // A hash cannot fail.
	return measured.blob()
}

// Download reads a blob from offset, or from its start if the registry cannot skip.
func (r *Repository) Download(ctx context.Context, blob Blob, offset int64) (*transfer.Download, error) {
	if offset >= blob.Size {
		return &transfer.Download{Body: http.NoBody, Offset: offset, Size: blob.Size, Version: blob.Digest.Hex}, nil
	}

	request := transport.Request{URL: r.address("blobs/" + blob.Digest.String()), Immutable: true}
	download, _, err := r.client.Download(ctx, request, offset, "")
	if err != nil {
		return nil, r.explainRead(err)
	}
	download.Version = blob.Digest.Hex
	return download, nil
}

// CheckWrite finds out whether the registry lets us push, and stores nothing. A push
// calls it first, since only then can it read a repository that does not exist yet.
func (r *Repository) CheckWrite(ctx context.Context) error {
	upload, err := r.beginUpload(ctx)
	if err != nil {
		return err
	}

	// Where cancelling is not allowed, the registry drops the empty upload by itself.
	_, _ = r.client.Call(ctx, transport.Request{Method: http.MethodDelete, URL: upload.String()})
	return nil
}

// PutBlob stores a small blob, unless the repository has it.
func (r *Repository) PutBlob(ctx context.Context, data []byte) (Blob, error) {
	blob := blobOf(data)
	exists := transport.Request{Method: http.MethodHead, URL: r.address("blobs/" + blob.Digest.String())}
	if _, err := r.client.Call(ctx, exists); err == nil {
		return blob, nil
	}

	upload, err := r.beginUpload(ctx)
	if err != nil {
		return Blob{}, err
	}
	return blob, r.finishUpload(ctx, upload, blob, data)
}

// PutSmall is PutBlob for what produce writes.
func (r *Repository) PutSmall(ctx context.Context, produce func(io.Writer) error) (Blob, error) {
	var content bytes.Buffer
	if err := produce(&content); err != nil {
		return Blob{}, err
	}
	return r.PutBlob(ctx, content.Bytes())
}

// PutStream stores what produce writes, whose size and digest are known only at its end.
func (r *Repository) PutStream(ctx context.Context, produce func(io.Writer) error) (Blob, error) {
	upload, err := r.beginUpload(ctx)
	if err != nil {
		return Blob{}, err
	}

	measured := newDigester()
	reader, writer := io.Pipe()
	produced := make(chan error, 1)
	panics.Go(func() {
		err := panics.Catch(func() error { return produce(io.MultiWriter(measured, writer)) })
		produced <- err
		_ = writer.CloseWithError(err)
	})

	// One request for it all is what docker sends. Some registries take no second chunk.
	answer, err := r.client.Call(ctx, transport.Request{
		Method: http.MethodPatch, URL: upload.String(), Header: octetStream(), Body: transport.Stream(reader),
	})

	// A producer that has failed by now is the cause, and not the network. One that fails later was cut off.
	failedFirst := len(produced) > 0
	_ = reader.Close()
	if produceErr := <-produced; produceErr != nil && (failedFirst || err == nil) {
		return Blob{}, produceErr
	}
	if err != nil {
		return Blob{}, r.explainWrite(err)
	}

	if upload, err = r.location(answer); err != nil {
		return Blob{}, err
	}
	return measured.blob(), r.finishUpload(ctx, upload, measured.blob(), nil)
}

func octetStream() http.Header { return http.Header{"Content-Type": {"application/octet-stream"}} }

func (r *Repository) beginUpload(ctx context.Context) (*url.URL, error) {
	answer, err := r.client.Call(ctx, transport.Request{Method: http.MethodPost, URL: r.address("blobs/uploads/")})
	if err != nil {
		return nil, r.explainWrite(err)
	}

	r.auth.mayWrite.Store(true)
	return r.location(answer)
}

// finishUpload sends the rest of a blob, which may be nothing.
func (r *Repository) finishUpload(ctx context.Context, upload *url.URL, blob Blob, rest []byte) error {
	// The registry's own part of the query may be signed, so it is not encoded again.
	upload.RawQuery = strings.TrimPrefix(upload.RawQuery+"&digest="+url.QueryEscape(blob.Digest.String()), "&")

	_, err := r.client.Call(ctx, transport.Request{
		Method: http.MethodPut, URL: upload.String(), Header: octetStream(), Body: transport.Bytes(rest),
	})
	return r.explainWrite(err)
}
