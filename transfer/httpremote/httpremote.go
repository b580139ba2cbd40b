// Package httpremote reaches remotes over HTTP and HTTPS. Dialling finds out which
// of three kinds a server is:
//
//   - plain (plain.go): protocol v1 and nothing more, like the original's server.
//   - static (static.go): a directory remote behind a web server, which is read-only.
//   - hub (hub.go): a server with the tags, deltas and uploads extensions.
//
// An extension is used only when the server has announced it. Redirects, credentials,
// caching and the text of errors are the same as for every other server; see
// internal/transport.
package httpremote

import (
	"context"
	"encoding/json"
	"io"
	"net/http"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

const maxAnnouncementSize = 64 << 10

// Dialer returns the way to a server. Dialling finds out what kind it is.
func Dialer(endpoint Endpoint) transfer.Dialer {
	return func(ctx context.Context, link *transfer.Link) (transfer.Remote, error) {
		client, err := transport.New(transport.Server(endpoint), link)
		if err != nil {
			return nil, err
		}
		server := &plain{client}

		announced, err := server.readAnnouncement(ctx, "")
		if err != nil {
			return nil, err
		}
		if announced.Has(wire.Tags) && announced.Has(wire.Deltas) && announced.Has(wire.Uploads) {
			return hub{server, announced}, nil
		}

		announced, err = server.readAnnouncement(ctx, wire.AnnouncementFile)
		if err != nil {
			return nil, err
		}
		if announced.Has(wire.DeltaFiles) {
			return static{server, announced}, nil
		}
		return server, nil
	}
}

// readAnnouncement returns an error only if the server cannot be reached. Whatever
// else it answers means "no extensions".
func (p *plain) readAnnouncement(ctx context.Context, path string) (wire.Announcement, error) {
	request := p.request(http.MethodGet, path)
	request.Header.Set("Accept", "application/json")
	response, err := p.client.Send(ctx, request)
	if err != nil {
		return wire.Announcement{}, err
	}
	defer response.Body.Close()

	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return wire.Announcement{}, p.client.StatusError(response)
	default:
		_, _ = io.CopyN(io.Discard, response.Body, maxAnnouncementSize) // Lets the connection be used again.
		return wire.Announcement{}, nil
	}

	data, err := io.ReadAll(io.LimitReader(response.Body, maxAnnouncementSize))
	if err != nil {
		return wire.Announcement{}, p.client.NetworkError(err)
	}

	var announced wire.Announcement
	if text, err := textfile.Decode(data); err != nil || json.Unmarshal(text, &announced) != nil {
		return wire.Announcement{}, nil
	}
	return announced, nil
}
