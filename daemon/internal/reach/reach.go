// Package reach opens the daemon's connections: to remotes, registries and web servers. Every connection
// to a remote comes with what this machine knows of it: that it should be there, and whom to trust.
package reach

import (
	"context"
	"io"
	"math"
	"net/url"
	"time"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Dialer connects to remotes.
type Dialer struct {
	Store  *store.Store
	Config *remotes.Config
	// System is true when the store is shared by the machine's users, whose logins are not the daemon's.
	System bool
}

// Open looks up the remote that opts name, and connects to it.
func (d *Dialer) Open(ctx context.Context, opts dbusapi.RemoteOptions) (*transfer.Client, error) {
	target, err := d.Config.Find(opts)
	if err != nil {
		return nil, err
	}
	return d.Connect(ctx, target, opts)
}

// OpenURL reads a file from a web server, and goes on from where it was when the connection
// breaks. A configured remote that the URL lies below lends its CA, proxy and credentials,
// which login describes for people. Nothing is sent before the first read.
func (d *Dialer) OpenURL(
	ctx context.Context, file *url.URL, opts dbusapi.RemoteOptions,
) (download io.ReadCloser, login string, err error) {
	if file.Scheme != "http" && file.Scheme != "https" {
		return nil, "", store.Errorf(store.ErrInvalid, "only an http:// or https:// URL can be downloaded")
	}

	// A remote's address has no query, and errors quote that address.
	opts.Remote = (&url.URL{Scheme: file.Scheme, User: file.User, Host: file.Host, Path: file.Path}).String()
	target, _, err := d.Config.Enclosing(opts)
	if err != nil {
		return nil, "", err
	}
	endpoint, _ := target.Endpoint()
	client, err := transport.New(transport.Server(endpoint), transfer.NewLink(ctx, Limits(opts)))
	if err != nil {
		return nil, "", err
	}
	return client.Open(ctx, transport.Request{URL: file.String()}), target.StoredLogin(), nil
}

// Limits returns the caller's bounds on a connection.
func Limits(opts dbusapi.RemoteOptions) transfer.Limits {
	return transfer.Limits{
		BytesPerSecond: int64(min(opts.LimitRate, math.MaxInt64)),
		StallTimeout:   time.Duration(min(opts.StallTimeout, math.MaxInt32)) * time.Millisecond,
	}
}

// Tag returns how the history of a name refers to a tag on the client's remote.
func Tag(client *transfer.Client, ref wire.Ref) history.Tag {
	return history.Tag{Remote: client.Name(), Address: client.Name(), Ref: ref.String()}
}

// Link returns the record of what a tag was found to point at.
func Link(tag history.Tag, resolution transfer.Resolution) history.Link {
	return history.Link{Tag: tag, ID: resolution.ID, PushedAt: resolution.PushedAt.Time(), Signer: resolution.Signer}
}
