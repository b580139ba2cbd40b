package transfer

import (
	"context"
	"io"
)

// NewLink returns a link for traffic that is not about environments. Its
// connections close when ctx ends.
func NewLink(ctx context.Context, limits Limits) *Link {
	return newLink(ctx, limits.BytesPerSecond, limits.StallTimeout)
}

// Retry calls try again after a *Temporary, a few times.
func Retry[T any](ctx context.Context, try func() (T, error)) (T, error) {
	return retrying(ctx, contactTries, try)
}

// Resume passes read a download that goes on across broken connections.
func Resume(ctx context.Context, open func(offset int64) (*Download, error), read func(io.Reader) error) error {
	download := newResuming(ctx, 0, "", func(offset int64, _ string) (*Download, error) { return open(offset) })
	defer download.close()
	return read(download)
}
