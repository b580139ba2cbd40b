package transport

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"karapace.org/karapace/transfer"
)

// Download reads a file from offset if it still has that version, and otherwise from its
// start. version is the Version of an earlier download, or "" if any will do. The header
// is the response's.
func (c *Client) Download(ctx context.Context, r Request, offset int64, version string,
) (*transfer.Download, http.Header, error) {
	response, err := c.Send(ctx, withRange(r, offset, version))
	if err != nil {
		return nil, nil, err
	}
	if offset > 0 && response.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		discard(response)
		return &transfer.Download{Body: http.NoBody, Offset: offset, Version: version}, response.Header, nil
	}
	if err := c.Accept(response); err != nil {
		return nil, nil, err
	}

	download, err := c.DownloadOf(response, offset)
	switch {
	case err != nil:
		return nil, nil, err
	case version == "":
	case strongPart(download.Version) == strongPart(version):
		// A cache may weaken the tag of one response and not that of the next.
		download.Version = version
	case download.Offset > 0:
		_ = download.Body.Close()
		return c.Download(ctx, r, 0, "")
	}
	return download, response.Header, nil
}

// Open reads a whole file, and goes on from where it was when the connection breaks.
// It fails if the file changes meanwhile.
func (c *Client) Open(ctx context.Context, r Request) io.ReadCloser {
	var version string
	return transfer.Resume(ctx, func(offset int64) (*transfer.Download, error) {
		download, _, err := c.Download(ctx, r, offset, version)
		if err != nil {
			return nil, err
		}
		if offset > 0 && download.Version != version {
			_ = download.Body.Close()
			return nil, fmt.Errorf("the file on %s changed during the download; try again", c.URL)
		}

		version = download.Version
		return download, nil
	})
}

func withRange(r Request, offset int64, version string) Request {
	if offset == 0 {
		return r
	}

	header := http.Header{"Range": {fmt.Sprintf("bytes=%d-", offset)}}
	maps.Copy(header, r.Header)
	// A server must answer If-Range with the whole file unless the tag is strong and quoted.
	// For any other we compare the tags ourselves, and the content's hash has the last word.
	if strings.HasPrefix(version, `"`) {
		header.Set("If-Range", version)
	}
	r.Header = header
	return r
}

func strongPart(etag string) string { return strings.TrimPrefix(etag, "W/") }

// DownloadOf wraps a 200 or a 206 that answers a request for the bytes from offset on.
func (s Server) DownloadOf(response *http.Response, offset int64) (*transfer.Download, error) {
	download := &transfer.Download{
		Body:    &downloadBody{ReadCloser: response.Body, server: s},
		Size:    max(response.ContentLength, 0),
		Version: response.Header.Get("ETag"),
	}
	if response.StatusCode != http.StatusPartialContent {
		return download, nil
	}

	var last int64
	var total string
	_, err := fmt.Sscanf(response.Header.Get("Content-Range"), "bytes %d-%d/%s", &download.Offset, &last, &total)
	if err != nil || download.Offset < 0 || download.Offset > offset {
		_ = response.Body.Close()
		return nil, fmt.Errorf("%s answered with another range than was asked for; check any proxy in front of it",
			s.URL)
	}

	// The total is "*" while a hub is still making the stream.
	download.Size, _ = strconv.ParseInt(total, 10, 64)
	download.Partial = last+1 != download.Size
	return download, nil
}

// downloadBody explains read errors, and repeats them.
type downloadBody struct {
	io.ReadCloser
	server Server
	err    error
}

func (b *downloadBody) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}

	n, b.err = b.ReadCloser.Read(p)
	if b.err != nil && b.err != io.EOF { //nolint:errorlint // Only a bare EOF is a clean end.
		b.err = b.server.NetworkError(b.err)
	}
	return n, b.err
}
