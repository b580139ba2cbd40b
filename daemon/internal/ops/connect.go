package ops

import (
	"context"
	"io"
	"math"
	"net/url"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer"
)

// answerTime bounds a method that waits for a remote. Other D-Bus libraries give up after 25 seconds.
const answerTime = 18 * time.Second

// connector opens a connection to a remote that has been looked up.
type connector func(context.Context) (*transfer.Client, error)

func (d *Daemon) connector(opts dbusapi.RemoteOptions) (connector, error) {
	target, err := d.remotes.Find(opts)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (*transfer.Client, error) {
		return d.connectTo(ctx, target, opts)
	}, nil
}

// openURL reads a file from a web server, and goes on from where it was when the connection
// breaks. A configured remote that the URL lies below lends its CA, proxy and credentials.
func (d *Daemon) openURL(ctx context.Context, file *url.URL, opts dbusapi.RemoteOptions) (io.ReadCloser, error) {
	if file.Scheme != "http" && file.Scheme != "https" {
		return nil, store.Errorf(store.ErrInvalid, "only an http:// or https:// URL can be downloaded")
	}

	// A remote's address has no query, and errors quote that address.
	opts.Remote = (&url.URL{Scheme: file.Scheme, User: file.User, Host: file.Host, Path: file.Path}).String()
	target, _, err := d.remotes.Enclosing(opts)
	if err != nil {
		return nil, err
	}
	endpoint, _ := target.Endpoint()
	client, err := transport.New(transport.Server(endpoint), transfer.NewLink(ctx, limits(opts)))
	if err != nil {
		return nil, err
	}
	return client.Open(ctx, transport.Request{URL: file.String()}), nil
}

func limits(opts dbusapi.RemoteOptions) transfer.Limits {
	return transfer.Limits{
		BytesPerSecond: int64(min(opts.LimitRate, math.MaxInt64)),
		StallTimeout:   time.Duration(min(opts.StallTimeout, math.MaxInt32)) * time.Millisecond,
	}
}

// ask does something short with a remote, within answerTime.
func ask[R any](
	d *Daemon, opts dbusapi.RemoteOptions, question func(context.Context, *transfer.Client) (R, error),
) (answer R, err error) {
	connect, err := d.connector(opts)
	if err != nil {
		return answer, err
	}
	return inTime(d, func(ctx context.Context) (answer R, err error) {
		client, err := connect(ctx)
		if err != nil {
			return answer, err
		}
		defer client.Close()
		return question(ctx, client)
	})
}

// inTime gives up after answerTime, even on a mount that has hung and ignores ctx.
func inTime[R any](d *Daemon, work func(context.Context) (R, error)) (R, error) {
	ctx, cancel := context.WithTimeout(d.ctx, answerTime)
	defer cancel()
	var answer, none R
	done := make(chan error, 1)
	panics.Go(func() {
		done <- panics.Catch(func() (err error) {
			answer, err = work(ctx)
			return err
		})
	})

	err := context.DeadlineExceeded
	select {
	case err = <-done:
		if ctx.Err() == nil || err == nil {
			return answer, err
		}
	case <-time.After(answerTime + time.Second):
	}
	if d.ctx.Err() != nil {
		return none, d.cancellation()
	}
	return none, dbusapi.TimedOut.With(
		"the remote did not answer within %v: %v; check it and the network, then try again", answerTime, err)
}

// CountTags returns how many tags a remote has, as cheaply as the remote allows.
func (d *Daemon) CountTags(opts dbusapi.RemoteOptions) (uint64, error) {
	return ask(d, opts, func(ctx context.Context, client *transfer.Client) (uint64, error) {
		count, err := client.CountTags(ctx)
		return uint64(count), err
	})
}
