package dbusapi

import "context"

// CountTags returns how many tags a remote has. It shows that the remote answers, and on
// a registry costs one request where Tags costs one for each tag.
func (c *Client) CountTags(ctx context.Context, opts RemoteOptions) (uint64, error) {
	return call[uint64](ctx, c, RemotesInterface+".CountTags", opts)
}
