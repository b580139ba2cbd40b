package dbusapi

import (
	"context"
	"errors"
)

// CountTags returns how many tags a remote has. It shows that the remote answers, and on
// a registry costs one request where Tags costs one for each tag.
func (c *Client) CountTags(ctx context.Context, opts RemoteOptions) (uint64, error) {
	count, err := call[uint64](ctx, c, RemotesInterface+".CountTags", opts)
	if errors.Is(err, ErrorName("org.freedesktop.DBus.Error.UnknownMethod")) {
		// The daemon of release 0.1.0 may still be running after an upgrade.
		tags, err := c.Tags(ctx, opts)
		return uint64(len(tags)), err
	}
	return count, err
}
