package ops

import (
	"context"
	"io"
	"os"

	"karapace.org/karapace/store"
)

// A caller's descriptor may be a pipe or a terminal that never moves, and its
// blocking mode is shared with the caller and so not ours to change. These two
// leave the blocking call to a goroutine, which a cancelled job abandons.

func cancellableReader(ctx context.Context, file *os.File) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.CopyBuffer(writer, struct{ io.Reader }{file}, make([]byte, streamBuffer))
		_ = writer.CloseWithError(err)
	}()
	return reader
}

// writeCancellably has produce write to file, and waits until that has taken it all.
func writeCancellably(ctx context.Context, file *os.File, produce func(io.Writer) error) error {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = reader.CloseWithError(ctx.Err()) })
	copied := make(chan error, 1)
	go func() {
		_, err := io.CopyBuffer(struct{ io.Writer }{file}, reader, make([]byte, streamBuffer))
		_ = reader.CloseWithError(err)
		copied <- err
	}()
	err := produce(writer)
	if _ = writer.CloseWithError(err); err != nil {
		return err
	}
	select {
	case err = <-copied:
	case <-ctx.Done():
		return ctx.Err()
	}
	if info, statErr := file.Stat(); err == nil && statErr == nil && info.Mode().IsRegular() {
		err = file.Sync()
	}
	return err
}

const streamBuffer = 256 << 10

// isDirectory tells a directory from a stream. The system daemon takes only
// streams: it would read or write a directory's content with its own rights.
func (d *Daemon) isDirectory(file *os.File) (bool, error) {
	info, err := file.Stat()
	if err != nil {
		return false, err
	}
	if info.IsDir() && d.system {
		return false, store.Errorf(store.ErrInvalid, "the system daemon takes a tar stream, not a directory; karapacectl converts one to the other")
	}
	return info.IsDir(), nil
}

// counter reports the bytes that pass through it.
type counter struct {
	done   int64
	report func(done int64)
}

func (c *counter) Write(p []byte) (int, error) {
	c.done += int64(len(p))
	c.report(c.done)
	return len(p), nil
}

func (t *task) counter(phase string, total int64) *counter {
	return &counter{report: func(done int64) { t.progress(phase, done, total) }}
}
