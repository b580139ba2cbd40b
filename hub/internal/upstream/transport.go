package upstream

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/transfer"
)

// NewTransport gives up on a server that makes no progress. It trusts the
// system's certificates, and those in the PEM file at ca unless that is empty.
func NewTransport(ca string, stall time.Duration) (http.RoundTripper, error) {
	server := transport.Server{URL: &url.URL{Path: ca}}
	if ca != "" {
		text, err := textfile.Read(ca)
		if err != nil {
			return nil, err
		}
		server.CA = string(text) + "\n" // An empty file must not pass for no setting.
	}

	pool, err := server.Connections(transfer.NewLink(context.Background(), transfer.Limits{StallTimeout: stall}))
	if err != nil {
		return nil, err
	}
	pool.Proxy = http.ProxyFromEnvironment
	return pool, nil
}
