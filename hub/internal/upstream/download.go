package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// Download returns a body that goes on by itself after a cut, for as long as
// each new connection brings something. The caller checks the content's digest.
// The size is -1 if the server did not tell it.
func (c *Client) Download(ctx context.Context, r Request) (body io.ReadCloser, size int64, err error) {
	response, err := c.await(ctx, r) //nolint:bodyclose // The download closes it.
	if err != nil {
		return nil, 0, err
	}
	return &download{ctx: ctx, client: c, request: r, body: response.Body, etag: response.Header.Get("Etag")}, response.ContentLength, nil
}

// await asks again while a hub says that it is still preparing a stream.
func (c *Client) await(ctx context.Context, r Request) (*http.Response, error) {
	for tries := 1; ; tries++ {
		response, err := c.Do(ctx, r)
		refusal, refused := errors.AsType[*Refusal](err)
		if !refused || refusal.Status != http.StatusServiceUnavailable || refusal.Header.Get("Retry-After") != "1" || tries == 30 {
			return response, err
		}
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

type download struct {
	ctx     context.Context
	client  *Client
	request Request
	body    io.ReadCloser
	etag    string
	// start is where the present connection began.
	start, offset int64
	// growing is set for a part of a stream that is still being made.
	growing bool
}

func (d *download) Read(p []byte) (int, error) {
	n, err := d.body.Read(p)
	d.offset += int64(n)
	switch {
	case err == nil || errors.Is(err, io.EOF) && !d.growing:
		return n, err
	case n > 0:
		return n, nil // The next Read meets the error again.
	case d.offset > d.start && d.etag != "" && d.resume():
		return d.Read(p)
	}
	return 0, fmt.Errorf("the download from %s broke off after %d bytes: %s", d.client.Host, d.offset, err.Error())
}

func (d *download) resume() bool {
	d.start = d.offset
	d.request.Header = http.Header{"Range": {fmt.Sprintf("bytes=%d-", d.offset)}, "If-Range": {d.etag}}
	response, err := d.client.await(d.ctx, d.request)
	if err != nil {
		return false
	}
	span := response.Header.Get("Content-Range")
	if response.StatusCode != http.StatusPartialContent || !strings.HasPrefix(span, fmt.Sprintf("bytes %d-", d.offset)) {
		_ = response.Body.Close()
		return false
	}
	_ = d.body.Close()
	d.body, d.growing = response.Body, strings.HasSuffix(span, "/*")
	return true
}

func (d *download) Close() error { return d.body.Close() }
