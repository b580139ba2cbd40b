// Package transport is the one way from the daemon to a server. The HTTP remote, the
// OCI remote, image import and the bundle client all send through a Client, so that
// they agree on these rules:
//
//   - Credentials go only to the server that they were given for (client.go).
//   - A redirect never turns a write into a read, nor HTTPS into HTTP (redirect.go).
//   - Caches are asked to revalidate whatever can change (client.go).
//   - A download goes on from where it broke (download.go).
//   - An error names the server, quotes its explanation, holds no secret, and is
//     a *transfer.Temporary if another try could help (errors.go).
//
// It does not wait and try again itself; package transfer does.
package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// Server is a server and how to reach it. It converts to and from an httpremote.Endpoint,
// which describes the fields.
type Server struct {
	URL                       *url.URL
	Token, Username, Password string
	CA                        string
	Proxy                     func(*url.URL) (*url.URL, error)
	Environ                   []string
	WorkingDirectory          string
}

// Shell returns the environment that counts for this server.
func (s Server) Shell() shellenv.Env { return shellenv.New(s.Environ, s.WorkingDirectory) }

// Connections returns a pool of connections with the server's trust and proxy, which run over link.
func (s Server) Connections(link *transfer.Link) (*http.Transport, error) {
	authorities, err := s.authorities()
	if err != nil {
		return nil, err
	}

	dialer := net.Dialer{Timeout: min(link.StallTimeout(), 15*time.Second), Control: limitUnsent}
	pool := &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			watched := stallWatch{conn, link.StallTimeout()}
			return linkedConn{conn, link.Reader(watched), link.Writer(watched)}, nil
		},
		// HTTP/2 stays off: objects move faster on connections of their own.
		TLSClientConfig:       &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: authorities},
		MaxIdleConnsPerHost:   8,
		IdleConnTimeout:       link.StallTimeout() / 2,
		ExpectContinueTimeout: time.Second,
		DisableCompression:    true,
	}
	if s.Proxy != nil {
		pool.Proxy = func(r *http.Request) (*url.URL, error) { return s.Proxy(r.URL) }
	}

	link.OnClose(pool.CloseIdleConnections)
	return pool, nil
}

// authorities returns the certificates to trust, or nil for this process's own.
func (s Server) authorities() (*x509.CertPool, error) {
	pool := s.Shell().Certificates()
	if s.CA == "" {
		return pool, nil
	}

	if pool == nil {
		pool, _ = x509.SystemCertPool()
	}
	if pool == nil {
		pool = x509.NewCertPool()
	}
	if !pool.AppendCertsFromPEM([]byte(s.CA)) {
		return nil, store.Errorf(store.ErrInvalid, "the CA for %s holds no certificate; give a PEM file", s.URL)
	}
	return pool, nil
}

// limitUnsent keeps the kernel from taking megabytes ahead of the network. A
// write then returns at the link's pace, which the stall watch and the choice of
// compression both go by.
func limitUnsent(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 512<<10)
	})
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

// linkedConn is a connection whose bytes the link counts and paces.
type linkedConn struct {
	net.Conn
	reader io.Reader
	writer io.Writer
}

func (c linkedConn) Read(p []byte) (int, error)  { return c.reader.Read(p) }
func (c linkedConn) Write(p []byte) (int, error) { return c.writer.Write(p) }
