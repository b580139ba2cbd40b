package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/store"
)

// listen opens the socket and returns its URL. It speaks HTTP/1.1 only, where
// each transfer has a connection of its own and files go out by sendfile.
func (h *Hub) listen(ctx context.Context, open bool) (net.Listener, string, error) {
	c := h.Config
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return nil, "", store.Errorf(store.ErrInvalid, "%.80q is not an address to listen on; write HOST:PORT, such as 127.0.0.1:8321", c.Listen)
	}

	if err := h.checkExposure(ctx, open); err != nil {
		return nil, "", err
	}

	pair := &keyPair{certificate: c.TLS.Certificate, key: c.TLS.Key}
	if c.TLS.Key != "" {
		if _, err := pair.current(nil); err != nil {
			return nil, "", store.Errorf(store.ErrInvalid,
				"cannot load the TLS certificate and key; both must be PEM files: %w", err)
		}
	}

	// Connections inherit the option, which ends one whose client has stopped reading.
	sockets := net.ListenConfig{Control: func(_, _ string, conn syscall.RawConn) error {
		return conn.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(c.Limits.Stall.Milliseconds()))
		})
	}}
	sockets.SetMultipathTCP(false)
	listener, err := sockets.Listen(ctx, "tcp", c.Listen)
	if err != nil {
		return nil, "", fmt.Errorf("%w; choose another address with --listen", err)
	}
	if c.TLS.Key == "" {
		return listener, "http://" + listener.Addr().String(), nil
	}

	secure := tls.NewListener(listener, &tls.Config{GetCertificate: pair.current, MinVersion: tls.VersionTLS12})
	return secure, "https://" + listener.Addr().String(), nil
}

// checkExposure keeps a hub without accounts off the network, unless open is set.
// A proxy on this machine is as much a way in as an address that is not loopback.
func (h *Hub) checkExposure(ctx context.Context, open bool) error {
	c := h.Config
	local := front.IsLoopback(c.Listen)

	guarded, err := h.Book.Populated(ctx)
	if err != nil {
		return err
	}
	if guarded && !local && c.TLS.Key == "" {
		h.Log.Warn("without TLS, here or in a proxy, credentials cross the network in the clear")
	}

	var who string
	switch {
	case guarded || open:
		return nil
	case !local:
		who = "on " + c.Listen
	case c.PublicURL != "":
		who = "who reaches public_url, " + c.PublicURL + ","
	case len(c.TrustedProxies) > 0:
		who = "who comes through trusted_proxies"
	default:
		return nil
	}
	return store.Errorf(store.ErrInvalid, "a hub without accounts listens on loopback only, and behind no proxy; "+
		"add one with karapace-hub user create, or pass --open to let everybody %s read and write", who)
}

// keyPair picks up a renewed certificate without a restart.
type keyPair struct {
	certificate, key string

	mu       sync.Mutex
	loaded   *tls.Certificate
	modified time.Time
}

func (p *keyPair) current(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	info, err := os.Stat(p.certificate)
	if err == nil && !info.ModTime().Equal(p.modified) {
		var fresh tls.Certificate
		if fresh, err = tls.LoadX509KeyPair(p.certificate, p.key); err == nil {
			p.loaded, p.modified = &fresh, info.ModTime()
		}
	}
	// In the middle of a renewal the two files may not match, and the old pair serves on.
	if p.loaded != nil {
		return p.loaded, nil
	}
	return nil, err
}
