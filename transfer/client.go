package transfer

import (
	"context"
	"errors"
	"strings"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// parallel is how many objects move at once, and lookups how many small requests.
const (
	parallel = 4
	lookups  = 8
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
	remote Remote
	link   *Link
	cancel context.CancelFunc
}

// Connect reaches a remote. The client works until ctx ends or it is closed.
func Connect(ctx context.Context, dial Dialer, limits Limits) (*Client, error) {
	ctx, cancel := context.WithCancel(ctx)
	c := &Client{link: NewLink(ctx, limits), cancel: cancel}
	var err error
	if c.remote, err = Retry(ctx, func() (Remote, error) { return dial(ctx, c.link) }); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close releases the connections.
func (c *Client) Close() {
	c.cancel()
	c.link.closers.Wait()
}

// Name identifies the remote. It holds no secret.
func (c *Client) Name() string { return c.remote.Name() }

// Reference is what a user asks a remote for: a tagged name or an id.
type Reference struct {
	Ref wire.Ref
	ID  store.EnvID
}

// ParseReference accepts NAME, NAME@TAG or a whole id.
func ParseReference(s string) (Reference, error) {
	s = strings.TrimSpace(s)
	if id, err := store.ParseEnvID(strings.ToLower(s)); err == nil && !id.IsZero() {
		return Reference{ID: id}, nil
	}
	ref, err := wire.ParseRef(s)
	return Reference{Ref: ref}, err
}

func (r Reference) String() string {
	if r.ID.IsZero() {
		return r.Ref.String()
	}
	return r.ID.Short()
}

// Resolve returns the id that a reference stands for on the remote.
func (c *Client) Resolve(ctx context.Context, ref Reference) (store.EnvID, error) {
	id, err := ref.ID, error(nil)
	if id.IsZero() {
		id, err = c.lookup(ctx, ref.Ref)
	} else {
		_, err = c.stat(ctx, wire.Blob{Kind: wire.Metadata, Key: store.Digest(id)})
	}
	if errors.Is(err, store.ErrNotFound) {
		return id, store.Errorf(store.ErrNotFound, "%s has no %s; `karapacectl remote tags` shows what it has", c.Name(), ref)
	}
	return id, err
}

func (c *Client) lookup(ctx context.Context, ref wire.Ref) (store.EnvID, error) {
	if reader, ok := c.remote.(TagReader); ok {
		entry, err := retrying(ctx, transferTries, func() (wire.Entry, error) { return reader.Tag(ctx, ref) })
		return entry.EnvID, err
	}
	registry, err := c.Tags(ctx)
	entry, found := registry.Lookup(ref)
	if err == nil && !found {
		err = store.ErrNotFound
	}
	return entry.EnvID, err
}

// Tags returns all the remote's tags.
func (c *Client) Tags(ctx context.Context) (wire.Registry, error) {
	return retrying(ctx, transferTries, func() (wire.Registry, error) { return c.remote.Tags(ctx) })
}

// RemoveTag deletes a tag, and leaves the environment on the remote.
func (c *Client) RemoveTag(ctx context.Context, ref wire.Ref) error {
	remover, ok := c.remote.(TagRemover)
	if !ok {
		return store.Errorf(store.ErrInvalid, "%s cannot delete tags; ask whoever runs it", c.Name())
	}
	if _, err := c.Resolve(ctx, Reference{Ref: ref}); err != nil {
		return err
	}
	return retry(ctx, func() error { return remover.RemoveTag(ctx, ref) })
}
