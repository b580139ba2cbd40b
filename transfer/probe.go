package transfer

import "context"

// Prober is a remote where listing the tags is costly, and that has cheaper ways to show that it works.
type Prober interface {
	// CheckLogin returns an ErrUnauthorized if the remote does not know the credentials.
	CheckLogin(ctx context.Context) error
	// CountTags returns how many tags the remote has.
	CountTags(ctx context.Context) (int, error)
}

// CheckLogin finds out whether the remote takes the credentials, and changes nothing.
func (c *Client) CheckLogin(ctx context.Context) error {
	prober, ok := c.remote.(Prober)
	if !ok {
		_, err := c.Tags(ctx)
		return err
	}
	return retry(ctx, func() error { return prober.CheckLogin(ctx) })
}

// CountTags returns how many tags the remote has, as cheaply as it allows.
func (c *Client) CountTags(ctx context.Context) (int, error) {
	prober, ok := c.remote.(Prober)
	if !ok {
		registry, err := c.Tags(ctx)
		return len(registry.Refs()), err
	}
	return RetryPatiently(ctx, func() (int, error) { return prober.CountTags(ctx) })
}
