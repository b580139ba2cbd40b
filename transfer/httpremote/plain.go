package httpremote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// plain is protocol v1 and nothing more. The other kinds of server build on it.
type plain struct{ client *transport.Client }

func (p *plain) Name() string { return p.client.URL.String() }

// request returns a request for a path below the remote's root.
func (p *plain) request(method, path string) transport.Request {
	header := http.Header{}
	header.Set(wire.ProtocolHeader, "1")
	return transport.Request{Method: method, URL: p.Name() + "/" + path, Header: header}
}

// jsonRequest returns a request that sends a JSON document.
func (p *plain) jsonRequest(method, path string, document []byte) transport.Request {
	request := p.request(method, path)
	request.Header.Set("Content-Type", "application/json")
	request.Body = transport.Bytes(document)
	return request
}

// readDocument fetches a small file that may have changed since a cache saw it.
func (p *plain) readDocument(ctx context.Context, path string, limit int64) ([]byte, error) {
	answer, err := p.client.Read(ctx, p.request(http.MethodGet, path), limit)
	return answer.Body, err
}

// downloadContent opens an object or a stream, for which any copy that a cache has will do.
func (p *plain) downloadContent(ctx context.Context, path string, offset int64, version string,
) (*transfer.Download, error) {
	request := p.request(http.MethodGet, path)
	request.Immutable = true
	download, _, err := p.client.Download(ctx, request, offset, version)
	return download, err
}

func (p *plain) Stat(ctx context.Context, blob wire.Blob) (int64, error) {
	answer, err := p.client.Call(ctx, p.request(http.MethodHead, blob.Path()))
	return answer.Length, err
}

func (p *plain) Get(ctx context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	if blob.Kind == wire.Object {
		return p.downloadContent(ctx, blob.Path(), offset, "")
	}

	data, err := p.readDocument(ctx, blob.Path(), store.MaxRecordSize)
	if err != nil {
		return nil, err
	}
	return &transfer.Download{Body: io.NopCloser(bytes.NewReader(data)), Size: int64(len(data))}, nil
}

// GetPart asks for a range with an end.
func (p *plain) GetPart(ctx context.Context, object store.Digest, part store.Part) (*transfer.Download, error) {
	request := p.request(http.MethodGet, wire.Blob{Kind: wire.Object, Key: object}.Path())
	request.Immutable = true
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", part.Offset, part.Offset+part.Size-1))
	download, _, err := p.client.Download(ctx, request, part.Offset, "")
	return download, err
}

func (p *plain) Put(ctx context.Context, blob wire.Blob, content *io.SectionReader) error {
	request := p.request(http.MethodPut, blob.Path())
	request.Header.Set("Content-Type", "application/octet-stream")
	request.Body = transport.Sized(content.Size(), func() io.Reader {
		return io.NewSectionReader(content, 0, content.Size())
	})
	return p.write(ctx, request)
}

// write makes a request that stores something.
func (p *plain) write(ctx context.Context, request transport.Request) error {
	_, err := p.client.Call(ctx, request)
	if errors.Is(err, store.ErrNotFound) {
		// Nothing that the user named is missing, so the class is dropped.
		return fmt.Errorf("%w; it is read-only or no Karapace remote, so check the URL", transport.RefusalIn(err))
	}
	return err
}
