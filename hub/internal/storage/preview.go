package storage

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"time"
)

// Preview lets others read a blob while its Writer is still receiving it.
type Preview struct {
	Blob
	path string
	// settled is closed by Discard, and stored says whether Commit came first.
	settled chan struct{}
	stored  bool
	// failure is why the blob was not stored, if that is known.
	failure error
}

// Preview returns a view of the blob that the Writer is expected to get.
func (w *Writer) Preview(expected Blob) *Preview {
	w.preview = &Preview{Blob: expected, path: w.sink.file.Name(), settled: make(chan struct{})}
	return w.preview
}

// Open returns the content, whose reads wait for it to arrive. The last byte
// comes only once the whole is verified, so nobody gets a complete wrong blob.
// Open fails when the Writer has finished.
func (p *Preview) Open(ctx context.Context) (io.ReadSeekCloser, error) {
	file, err := os.Open(p.path)
	if err != nil {
		return nil, err
	}
	return struct {
		io.ReadSeeker
		io.Closer
	}{io.NewSectionReader(arriving{ctx, p, file}, 0, p.Size), file}, nil
}

type arriving struct {
	ctx     context.Context
	preview *Preview
	file    *os.File
}

func (a arriving) ReadAt(p []byte, offset int64) (int, error) {
	for {
		if offset+int64(len(p)) < a.preview.Size {
			if n, err := a.file.ReadAt(p, offset); !errors.Is(err, io.EOF) {
				return n, err
			}
		}
		select {
		case <-a.preview.settled:
			if !a.preview.stored {
				return 0, cmp.Or(a.preview.failure, errors.New("the blob did not arrive whole"))
			}
			return a.file.ReadAt(p, offset)
		case <-a.ctx.Done():
			return 0, a.ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
}
