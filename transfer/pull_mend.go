package transfer

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/store"
)

// mend takes from the remote only the parts of the object that are wrong in the store's damaged copy.
// It reports false if that did not work, whatever the reason: the other ways are left, and have better errors.
func (o *objectDownload) mend(ctx context.Context) bool {
	if o.routes.source.onlyStreams {
		return false
	}

	var fetched int64
	fetch := func(part store.Part) (io.ReadCloser, error) {
		fetched += part.Size
		return o.client.openPart(ctx, o.routes.target, part)
	}
	if o.incoming.Mend(ctx, fetch, func(done int64) { o.meter.advance(o.routes.target, done) }) != nil {
		return false
	}
	o.meter.countMoved(fetched, 0, false)
	return true
}

// openPart fails with an errors.ErrUnsupported where the remote can send an object only from its start.
func (c *Client) openPart(ctx context.Context, object store.Digest, part store.Part) (io.ReadCloser, error) {
	download, err := RetryPatiently(ctx, func() (*Download, error) {
		if remote, ok := c.remote.(partGetter); ok {
			return remote.GetPart(ctx, object, part)
		}
		return c.remote.Get(ctx, objectBlob(object), part.Offset)
	})
	if err != nil {
		return nil, err
	}
	if download.Offset != part.Offset {
		return nil, errors.Join(errors.ErrUnsupported, download.Body.Close())
	}
	return download.Body, nil
}

// partGetter is a remote that would send far more than is read of a download with no end.
type partGetter interface {
	GetPart(ctx context.Context, object store.Digest, part store.Part) (*Download, error)
}
