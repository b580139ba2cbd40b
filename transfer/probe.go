package transfer

import (
	"context"

	"karapace.org/karapace/transfer/internal/ability"
)

// CheckLogin finds out whether the remote takes the credentials, and changes nothing.
func (c *Client) CheckLogin(ctx context.Context) error {
	prober, ok := c.remote.(ability.Prober)
	if !ok {
		_, err := c.Tags(ctx)
		return err
	}
	return retry(ctx, func() error { return prober.CheckLogin(ctx) })
}

// CountTags returns how many tags the remote has, as cheaply as it allows.
func (c *Client) CountTags(ctx context.Context) (int, error) {
	prober, ok := c.remote.(ability.Prober)
	if !ok {
		registry, err := c.Tags(ctx)
		return len(registry.Refs()), err
	}
	return RetryPatiently(ctx, func() (int, error) { return prober.CountTags(ctx) })
}
