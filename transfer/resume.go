package transfer

import (
	"context"
	"errors"
	"io"
)

// errReplaced means that a delta stream is no longer the one that was begun.
var errReplaced = errors.New("the stream changed on the remote")

// resumingReader reads a download across broken connections. It asks only for what is
// still missing, and gives up only after several tries that bring nothing new.
type resumingReader struct {
	ctx     context.Context
	open    func(offset int64, version string) (*Download, error)
	offset  int64
	version string
	size    int64
	current *Download
	backoff backoff
}

func newResumingReader(
	ctx context.Context, offset int64, version string, open func(int64, string) (*Download, error),
) *resumingReader {
	return &resumingReader{
		ctx:     ctx,
		open:    open,
		offset:  offset,
		version: version,
		backoff: backoff{tries: transferTries},
	}
}

// Resume reads content that never changes, such as a blob, and after a *Temporary goes on from where it was.
func Resume(ctx context.Context, open func(offset int64) (*Download, error)) io.ReadCloser {
	return resumeFixed(ctx, 0, open)
}

func resumeFixed(ctx context.Context, offset int64, open func(int64) (*Download, error)) *resumingReader {
	return newResumingReader(ctx, offset, "", func(offset int64, _ string) (*Download, error) {
		download, err := open(offset)
		if err == nil {
			download.Version = "" // A digest has only one right content, whatever the server calls it.
		}
		return download, err
	})
}

// connect makes sure that a body is open at the right offset.
func (r *resumingReader) connect() error {
	for r.current == nil {
		err := r.reopen()
		if err != nil {
			err = r.backoff.wait(r.ctx, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *resumingReader) reopen() error {
	download, err := r.open(r.offset, r.version)
	if err != nil {
		return err
	}
	if err := r.skipToOffset(download); err != nil {
		_ = download.Body.Close()
		return err
	}

	r.current = download
	r.version = download.Version
	r.size = max(r.size, download.Size)
	return nil
}

// skipToOffset reads past what we hold already, for a remote that began at the start.
func (r *resumingReader) skipToOffset(download *Download) error {
	if r.offset > 0 && download.Version != r.version {
		return errReplaced
	}

	_, err := io.CopyN(io.Discard, download.Body, r.offset-download.Offset)
	if errors.Is(err, io.EOF) {
		return nil // It is shorter than what we hold. The check of the hash will say so.
	}
	return err
}

func (r *resumingReader) Read(p []byte) (int, error) {
	for {
		if err := r.connect(); err != nil {
			return 0, err
		}
		n, err := r.current.Body.Read(p)
		if n > 0 {
			r.offset += int64(n)
			r.backoff.progressed()
			return n, nil // An error comes again with the next Read.
		}
		if err == io.EOF && r.current.Partial { //nolint:errorlint // Only a bare EOF is a clean end.
			err = &Temporary{Err: errors.New("the remote stopped before the end of the stream")}
		}
		if err == nil || err == io.EOF { //nolint:errorlint // As above.
			return 0, err
		}
		_ = r.Close()
		if err = r.backoff.wait(r.ctx, err); err != nil {
			return 0, err
		}
	}
}

func (r *resumingReader) Close() error {
	if r.current == nil {
		return nil
	}

	body := r.current.Body
	r.current = nil
	return body.Close()
}
