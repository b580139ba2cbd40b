// Package httpremote reaches remotes over HTTP and HTTPS: a plain v1 server, a
// directory behind a static web server, and the hub. It uses an extension only
// when the server has announced it, and sends credentials only to the host that
// they were given for.
package httpremote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/internal/version"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// Endpoint is a server and how to reach it.
type Endpoint struct {
	// URL holds no credentials.
	URL *url.URL
	// Token is sent as Bearer. Without one, a Username and Password are sent as Basic.
	Token, Username, Password string
	// CA holds PEM certificates to trust beside the system's.
	CA string
	// Proxy picks the proxy for a URL. If it is nil, there is none.
	Proxy func(*url.URL) (*url.URL, error)
	// Environ, if it is not nil, stands for the process's environment: it says which
	// certificates are the system's, and where the logins of docker and podman are.
	Environ []string
	// WorkingDirectory is what relative paths in Environ start from.
	WorkingDirectory string
}

// Transport returns a transport with the endpoint's trust and proxy, whose
// connections run over link. It adds no credentials.
func (e Endpoint) Transport(link *transfer.Link) (*http.Transport, error) {
	dialer := net.Dialer{Timeout: min(link.StallTimeout(), 15*time.Second), Control: limitUnsent}
	transport := &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			watched := stallWatch{conn, link.StallTimeout()}
			return linkedConn{conn, link.Reader(watched), link.Writer(watched)}, nil
		},
		// HTTP/2 stays off: objects move faster on connections of their own.
		TLSClientConfig:       &tls.Config{MinVersion: tls.VersionTLS12},
		MaxIdleConnsPerHost:   8,
		IdleConnTimeout:       link.StallTimeout() / 2,
		ExpectContinueTimeout: time.Second,
		DisableCompression:    true,
	}
	if e.Proxy != nil {
		transport.Proxy = func(r *http.Request) (*url.URL, error) { return e.Proxy(r.URL) }
	}
	var err error
	pool := shellenv.New(e.Environ, e.WorkingDirectory).Certificates()
	transport.TLSClientConfig.RootCAs = pool
	if e.CA != "" {
		if pool == nil {
			pool, err = x509.SystemCertPool()
		}
		if err != nil {
			pool = x509.NewCertPool()
		}
		if !pool.AppendCertsFromPEM([]byte(e.CA)) {
			return nil, store.Errorf(store.ErrInvalid, "the CA for %s holds no certificate; give a PEM file", e.URL)
		}
		transport.TLSClientConfig.RootCAs = pool
	}
	link.OnClose(transport.CloseIdleConnections)
	return transport, nil
}

// Client returns a client on Transport that adds the endpoint's credentials to
// requests for its own scheme, host and port, and to no others.
func (e Endpoint) Client(link *transfer.Link) (*http.Client, error) {
	transport, err := e.Transport(link)
	if err != nil {
		return nil, err
	}
	return &http.Client{Transport: authorizing{e, transport}, CheckRedirect: checkRedirect}, nil
}

type authorizing struct {
	endpoint Endpoint
	next     http.RoundTripper
}

func (a authorizing) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("User-Agent", "karapace/"+version.String())
	if e := a.endpoint; r.URL.Scheme == e.URL.Scheme && strings.EqualFold(r.URL.Host, e.URL.Host) {
		if e.Token != "" {
			r.Header.Set("Authorization", "Bearer "+e.Token)
		} else if e.Username != "" {
			r.SetBasicAuth(e.Username, e.Password)
		}
	}
	return a.next.RoundTrip(r)
}

var errRedirect = errors.New("the server redirects in a way that is not safe to follow; give the remote's final URL")

// checkRedirect stops a PUT from turning into a GET, whose 200 would look like success.
func checkRedirect(next *http.Request, earlier []*http.Request) error {
	first := earlier[0]
	if len(earlier) >= 10 || next.Method != first.Method || first.URL.Scheme == "https" && next.URL.Scheme != "https" {
		return errRedirect
	}
	return nil
}

// limitUnsent keeps the kernel from taking megabytes ahead of the network. A
// write then returns at the link's pace, which the stall watch and the choice of
// compression both go by.
func limitUnsent(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 512<<10) })
}

// stallWatch moves the deadline of both directions at every call, so a slow but
// live stream is left alone, and a response is awaited as long as the upload moves.
type stallWatch struct {
	conn    net.Conn
	timeout time.Duration
}

func (s stallWatch) Read(p []byte) (int, error) {
	_ = s.conn.SetDeadline(time.Now().Add(s.timeout))
	return s.conn.Read(p)
}

func (s stallWatch) Write(p []byte) (int, error) {
	_ = s.conn.SetDeadline(time.Now().Add(s.timeout))
	return s.conn.Write(p)
}

type linkedConn struct {
	net.Conn
	r io.Reader
	w io.Writer
}

func (c linkedConn) Read(p []byte) (int, error)  { return c.r.Read(p) }
func (c linkedConn) Write(p []byte) (int, error) { return c.w.Write(p) }
