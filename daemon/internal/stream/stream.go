// Package stream reads and writes the descriptors that callers hand in. A read or a write on a pipe or a
// mount that has hung cannot be interrupted, so a goroutine of its own makes it, and the job can be cancelled.
package stream

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"karapace.org/karapace/store/panics"
)

// Reader reads file until ctx ends.
func Reader(ctx context.Context, file *os.File) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = writer.CloseWithError(ctx.Err()) })
	panics.Go(func() { _ = writer.CloseWithError(Copy(writer, file)) })
	return reader
}

// Until returns a writer that keeps nothing and fails once ctx has ended.
// As one side of an io.MultiWriter it stops a copy that cannot hang.
func Until(ctx context.Context) io.Writer { return until{ctx} }

type until struct{ ctx context.Context }

func (u until) Write(p []byte) (int, error) { return len(p), u.ctx.Err() }

// Copy hides both ends' own ways of copying, which could not be interrupted. A panic is its error.
func Copy(w io.Writer, r io.Reader) error {
	return panics.Catch(func() error {
		_, err := io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{r}, make([]byte, BufferSize))
		return err
	})
}

// Write has produce write to file, and waits until that has taken it all.
// After a failure, a regular file that was empty is empty again: tar can take a part for the whole.
func Write(ctx context.Context, file *os.File, produce func(io.Writer) error) error {
	before, err := file.Stat()
	if err != nil {
		return err
	}
	regular := before.Mode().IsRegular()

	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = reader.CloseWithError(ctx.Err()) })
	copied, ended := make(chan error, 1), make(chan struct{})
	panics.Go(func() {
		defer close(ended)
		err := Copy(file, reader)
		_ = reader.CloseWithError(err)
		if regular && err == nil {
			err = file.Sync()
		} else if regular && before.Size() == 0 {
			_ = file.Truncate(0)
		}
		copied <- err
	})

	err = produce(writer)
	_ = writer.CloseWithError(err)
	if err == nil {
		select {
		case err = <-copied:
			return err
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if regular {
		select {
		case <-ended:
		case <-time.After(time.Second): // The mount has hung.
		}
	}
	return err
}

// BufferSize suits a copy from or to a descriptor.
const BufferSize = 256 << 10

// Path returns a path that leads to an open file.
func Path(file *os.File) string { return fmt.Sprint("/proc/self/fd/", file.Fd()) }
