package transfer

import "context"

// NewLink returns a link for traffic that is not about environments. Its
// connections close when ctx ends.
func NewLink(ctx context.Context, limits Limits) *Link {
	return newLink(ctx, limits.BytesPerSecond, limits.StallTimeout)
}

// Retry calls try again after a *Temporary. It gives up soon on a remote that
// never answers; each call of progressed refills the budget of a transfer.
func Retry(ctx context.Context, try func(progressed func()) error) error {
	b := backoff{tries: contactTries}
	for {
		err := try(func() { b = backoff{tries: transferTries} })
		if err == nil {
			return nil
		}
		if err = b.wait(ctx, err); err != nil {
			return err
		}
	}
}
