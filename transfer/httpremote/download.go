package httpremote

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

func (p *plain) download(ctx context.Context, path string, offset int64, version string) (*transfer.Download, error) {
	header := http.Header{}
	if offset > 0 {
		header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
		if version != "" {
			header.Set("If-Range", version)
		}
	}
	response, err := p.roundTrip(ctx, request{method: http.MethodGet, path: path, header: header})
	if err != nil {
		return nil, err
	}
	if offset > 0 && response.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		return &transfer.Download{Body: http.NoBody, Offset: offset, Version: version}, response.Body.Close()
	}
	if err := p.accept(response); err != nil {
		return nil, err
	}
	return p.Download(response, offset)
}

// Download wraps a 200 or a 206 that answers a request for the bytes from offset on.
func (e Endpoint) Download(response *http.Response, offset int64) (*transfer.Download, error) {
	download := &transfer.Download{
		Body: &body{ReadCloser: response.Body, endpoint: e}, Size: max(response.ContentLength, 0), Version: response.Header.Get("ETag"),
	}
	if response.StatusCode == http.StatusPartialContent {
		var last int64
		var total string
		_, err := fmt.Sscanf(response.Header.Get("Content-Range"), "bytes %d-%d/%s", &download.Offset, &last, &total)
		if err != nil || download.Offset < 0 || download.Offset > offset {
			_ = response.Body.Close()
			return nil, fmt.Errorf("%s answered with another range than was asked for; check any proxy in front of it", e.URL)
		}
		download.Size, _ = strconv.ParseInt(total, 10, 64)
		download.Partial = last+1 != download.Size
	}
	return download, nil
}

// body classifies read errors, and repeats them.
type body struct {
	io.ReadCloser
	endpoint Endpoint
	err      error
}

func (b *body) Read(p []byte) (n int, err error) {
	if b.err == nil {
		if n, b.err = b.ReadCloser.Read(p); b.err != nil && b.err != io.EOF { //nolint:errorlint // Only a bare EOF is a clean end.
			b.err = b.endpoint.NetworkError(b.err)
		}
	}
	return n, b.err
}

// document fetches JSON, up to one byte past limit.
func (p *plain) document(ctx context.Context, path string, limit int64) ([]byte, error) {
	download, err := p.download(ctx, path, 0, "")
	if err != nil {
		return nil, err
	}
	defer download.Body.Close()
	buffered := bufio.NewReader(io.LimitReader(download.Body, limit+1))
	if start, _ := buffered.Peek(64); bytes.HasPrefix(bytes.TrimSpace(start), []byte("<")) {
		return nil, p.notARemote()
	}
	if download.Size > limit {
		return nil, store.Errorf(store.ErrIntegrity, "%s/%s is over the limit of %d MiB", p.URL, path, limit>>20)
	}
	return io.ReadAll(buffered)
}
