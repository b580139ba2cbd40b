package transfer

import (
	"context"
	"time"
)

// Limits governs the use of the link.
type Limits struct {
	// BytesPerSecond is the most to send and receive, or 0 for no limit.
	BytesPerSecond int64
	// StallTimeout ends a connection that moves nothing. 0 means 45 seconds.
	StallTimeout time.Duration
}

// Client is one job's connection to a remote.
type Client struct {
	remote   Remote
	link     *Link
	cancel   context.CancelFunc
	verifier Verifier // nil if tags need no signature
}

// Connect reaches a remote. The client works until ctx ends or it is closed.
func Connect(ctx context.Context, dial Dialer, limits Limits) (*Client, error) {
	ctx, cancel := context.WithCancel(ctx)
	client := &Client{link: NewLink(ctx, limits), cancel: cancel}

	remote, err := Retry(ctx, func() (Remote, error) { return dial(ctx, client.link) })
	if err != nil {
		client.Close()
		return nil, err
	}

	client.remote = remote
	return client, nil
}

// Close releases the connections.
func (c *Client) Close() {
	c.cancel()
	c.link.closers.Wait()
}

// Name identifies the remote. It holds no secret.
func (c *Client) Name() string { return c.remote.Name() }
