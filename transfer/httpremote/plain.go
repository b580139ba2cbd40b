package httpremote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Dialer returns the way to a server. Dialling finds out what kind it is.
func Dialer(endpoint Endpoint) transfer.Dialer {
	return func(ctx context.Context, link *transfer.Link) (transfer.Remote, error) {
		client, err := endpoint.Client(link)
		if err != nil {
			return nil, err
		}
		p := &plain{Endpoint: endpoint, client: client}
		announced, err := p.announcement(ctx, "")
		if announced.Has(wire.Tags) && announced.Has(wire.Deltas) && announced.Has(wire.Uploads) {
			return hub{p}, nil
		}
		if err == nil {
			announced, err = p.announcement(ctx, wire.AnnouncementFile)
		}
		if announced.Has(wire.DeltaFiles) {
			return static{p}, nil
		}
		return p, err
	}
}

// plain is protocol v1 and nothing more.
type plain struct {
	Endpoint
	client *http.Client
}

func (p *plain) Name() string { return p.URL.String() }

// announcement returns an error only if the server cannot be reached. Whatever
// else it answers means "no extensions".
func (p *plain) announcement(ctx context.Context, path string) (announced wire.Announcement, err error) {
	response, err := p.roundTrip(ctx, request{method: http.MethodGet, path: path, header: http.Header{"Accept": {"application/json"}}})
	if err != nil {
		return announced, err
	}
	defer response.Body.Close()
	if status := response.StatusCode; status == http.StatusTooManyRequests || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout {
		return announced, p.StatusError(response)
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	if err != nil {
		return announced, p.NetworkError(err)
	}
	if response.StatusCode == http.StatusOK && json.Unmarshal(data, &announced) != nil {
		announced = wire.Announcement{}
	}
	return announced, nil
}

type request struct {
	method, path string
	header       http.Header
	body         func() io.Reader
	size         int64 // of body, or -1 if it is unknown and cannot be sent twice
}

func (p *plain) roundTrip(ctx context.Context, r request) (*http.Response, error) {
	outgoing, err := http.NewRequestWithContext(ctx, r.method, p.URL.String()+"/"+r.path, nil)
	if err != nil {
		return nil, err
	}
	if r.header != nil {
		outgoing.Header = r.header
	}
	outgoing.Header.Set(wire.ProtocolHeader, "1")
	if r.size != 0 {
		outgoing.ContentLength, outgoing.Body = r.size, largeWrites{r.body()}
	}
	if r.size > 0 {
		outgoing.GetBody = func() (io.ReadCloser, error) { return largeWrites{r.body()}, nil }
	}
	response, err := p.client.Do(outgoing)
	if err != nil {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, p.NetworkError(err)
	}
	return response, nil
}

// largeWrites has net/http copy a body in steps larger than its own 32 KiB.
type largeWrites struct{ io.Reader }

func (largeWrites) Close() error { return nil }

func (l largeWrites) WriteTo(w io.Writer) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{w}, l.Reader, make([]byte, 256<<10))
}

// accept passes a response that is a success, and no web page in place of one.
func (p *plain) accept(response *http.Response) error {
	if response.StatusCode/100 != 2 {
		return p.StatusError(response)
	}
	// A WebDAV server describes what it created in HTML, but with 201.
	if response.StatusCode == http.StatusOK && strings.HasPrefix(response.Header.Get("Content-Type"), "text/html") {
		_ = response.Body.Close()
		return p.notARemote()
	}
	return nil
}

// answer is a response without its body.
type answer struct {
	status int
	header http.Header
	length int64
}

// exchange makes a request whose response has no body of interest.
func (p *plain) exchange(ctx context.Context, r request) (answer, error) {
	response, err := p.roundTrip(ctx, r)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	if err = p.accept(response); err == nil {
		_, _ = io.CopyN(io.Discard, response.Body, 4<<10) // Lets the connection be used again.
	}
	return answer{response.StatusCode, response.Header, max(response.ContentLength, 0)}, err
}

func (p *plain) Stat(ctx context.Context, blob wire.Blob) (int64, error) {
	answer, err := p.exchange(ctx, request{method: http.MethodHead, path: blob.Path()})
	return answer.length, err
}

func (p *plain) Get(ctx context.Context, blob wire.Blob, offset int64) (*transfer.Download, error) {
	if blob.Kind == wire.Object {
		return p.download(ctx, blob.Path(), offset, "")
	}
	data, err := p.document(ctx, blob.Path(), store.MaxRecordSize)
	return &transfer.Download{Body: io.NopCloser(bytes.NewReader(data)), Size: int64(len(data))}, err
}

func (p *plain) Put(ctx context.Context, blob wire.Blob, content *io.SectionReader) error {
	return p.put(ctx, blob.Path(), "application/octet-stream", content)
}

func (p *plain) put(ctx context.Context, path, mediaType string, content *io.SectionReader) error {
	header := http.Header{"Content-Type": {mediaType}}
	if content.Size() > 1<<20 {
		header.Set("Expect", "100-continue") // A refusal then comes as an answer, not as a broken pipe.
	}
	_, err := p.exchange(ctx, request{http.MethodPut, path, header, func() io.Reader { return io.NewSectionReader(content, 0, content.Size()) }, content.Size()})
	if errors.Is(err, store.ErrNotFound) {
		return fmt.Errorf("%v; it is read-only or no Karapace remote, so check the URL", err) //nolint:errorlint // Nothing that the user named is missing.
	}
	return err
}

func (p *plain) putJSON(ctx context.Context, path string, data []byte) error {
	return p.put(ctx, path, "application/json", io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))))
}
