package transfer

import (
	"context"
	"errors"
	"io"
)

// OverLink runs a transfer that is not one of environments, such as that of a
// container image, under the same limits. Its connections close when it returns.
func OverLink(ctx context.Context, limits Limits, work func(context.Context, *Link) error) error {
	ctx, cancel := context.WithCancel(ctx)
	link := newLink(ctx, limits.BytesPerSecond, limits.StallTimeout)
	defer link.closers.Wait()
	defer cancel()
	return work(ctx, link)
}

// Contact tries a first request a few times, for as long as it fails with a *Temporary.
func Contact[T any](ctx context.Context, try func() (T, error)) (T, error) {
	return retrying(ctx, contactTries, try)
}

// Resuming reads a blob, and after a *Temporary failure goes on from where it was.
func Resuming(ctx context.Context, get func(offset int64) (*Download, error)) io.ReadCloser {
	return &resumingReader{ctx: ctx, get: get, budget: backoff{tries: transferTries}}
}

type resumingReader struct {
	ctx    context.Context
	get    func(offset int64) (*Download, error)
	budget backoff
	body   io.ReadCloser
	offset int64
}

func (r *resumingReader) Read(p []byte) (int, error) {
	for {
		n, err := r.readOnce(p)
		if r.offset += int64(n); n > 0 {
			r.budget.progressed()
		}
		if _, temporary := errors.AsType[*Temporary](err); !temporary {
			return n, err
		}
		_ = r.Close()
		if err = r.budget.wait(r.ctx, err); err != nil || n > 0 {
			return n, err
		}
	}
}

func (r *resumingReader) readOnce(p []byte) (int, error) {
	if r.body == nil {
		download, err := r.get(r.offset)
		if err != nil {
			return 0, err
		}
		// A server may ignore the range.
		r.body = download.Body
		if _, err := io.CopyN(io.Discard, r.body, r.offset-download.Offset); err != nil {
			return 0, err
		}
	}
	return r.body.Read(p)
}

func (r *resumingReader) Close() (err error) {
	if r.body != nil {
		err, r.body = r.body.Close(), nil
	}
	return err
}
