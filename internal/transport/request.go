package transport

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/url"

	"karapace.org/karapace/internal/version"
)

// Request is something to ask of a server.
type Request struct {
	// Method is GET if it is empty.
	Method string
	URL    string
	// Header may hold an Authorization, which then replaces the client's credentials.
	Header http.Header
	Body   Body
	// Immutable lets a cache answer without asking the server, for content that its URL fixes.
	Immutable bool
	// Anonymous leaves the client's credentials out.
	Anonymous bool
}

func (r Request) isWrite() bool {
	return r.Method != "" && r.Method != http.MethodGet && r.Method != http.MethodHead
}

// Body is what a request sends. The zero value is nothing.
type Body struct {
	open func() io.Reader
	size int64
}

const unknownSize = -1

// Bytes returns a body that is in memory.
func Bytes(data []byte) Body {
	return Sized(int64(len(data)), func() io.Reader { return bytes.NewReader(data) })
}

// Sized returns a body of size bytes, which each call of open reads from the start.
func Sized(size int64, open func() io.Reader) Body { return Body{open, size} }

// Stream returns a body that can be read only once. Where another body would be sent
// again, after a redirect or a challenge, the request fails with a *transfer.Temporary.
func Stream(content io.Reader) Body { return Body{func() io.Reader { return content }, unknownSize} }

func (b Body) isStream() bool { return b.size == unknownSize }

// askFirstSize is the size from which a body waits for the server's consent. A
// refusal then comes as an answer, and not as a broken pipe.
const askFirstSize = 1 << 20

// to builds the request for one address, without credentials.
func (r Request) to(ctx context.Context, target *url.URL) (*http.Request, error) {
	outgoing, err := http.NewRequestWithContext(ctx, r.Method, target.String(), nil)
	if err != nil {
		return nil, err
	}

	if r.Header != nil {
		outgoing.Header = r.Header.Clone()
	}
	outgoing.Header.Del("Authorization")
	outgoing.Header.Set("User-Agent", "karapace/"+version.String())
	if !r.Immutable && !r.isWrite() {
		outgoing.Header.Set("Cache-Control", "no-cache")
		outgoing.Header.Set("Pragma", "no-cache")
	}

	if r.Body.size != 0 {
		outgoing.ContentLength = r.Body.size
		outgoing.Body = largeWrites{r.Body.open()}
	}
	if r.Body.size > 0 {
		// net/http needs this when it finds that an idle connection has been closed.
		outgoing.GetBody = func() (io.ReadCloser, error) { return largeWrites{r.Body.open()}, nil }
	}
	if r.Body.size > askFirstSize {
		outgoing.Header.Set("Expect", "100-continue")
	}
	return outgoing, nil
}

// largeWrites has net/http copy a body in steps larger than its own 32 KiB.
type largeWrites struct{ io.Reader }

func (largeWrites) Close() error { return nil }

func (l largeWrites) WriteTo(w io.Writer) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{w}, l.Reader, make([]byte, 256<<10))
}
