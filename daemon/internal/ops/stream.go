package ops

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

func cancellableReader(ctx context.Context, file *os.File) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { _ = writer.CloseWithError(ctx.Err()) })
	panics.Go(func() { _ = writer.CloseWithError(copyStream(writer, file)) })
	return reader
}

// copyStream hides both ends' own ways of copying, which could not be interrupted. A panic is its error.
func copyStream(w io.Writer, r io.Reader) error {
	return panics.Catch(func() error {
		_, err := io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{r}, make([]byte, streamBuffer))
		return err
	})
}

// writeCancellably has produce write to file, and waits until that has taken it all.
// After a failure, a regular file that was empty is empty again: tar can take a part for the whole.
func writeCancellably(ctx context.Context, file *os.File, produce func(io.Writer) error) error {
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
		err := copyStream(file, reader)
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

const streamBuffer = 256 << 10

// isDirectory tells a directory from a stream. The system daemon takes only
// streams: it would read or write a directory's content with its own rights.
func (d *Daemon) isDirectory(file *os.File) (bool, error) {
	info, err := file.Stat()
	if err != nil {
		return false, err
	}
	if info.IsDir() && d.system {
		return false, store.Errorf(store.ErrInvalid,
			"the system daemon takes a tar stream, not a directory; karapacectl converts one to the other")
	}
	return info.IsDir(), nil
}

// plainTar gives random access to a tar, which it spools if it is a pipe or compressed.
func (t *task) plainTar(source *os.File) (archive *io.SectionReader, spool io.Closer, err error) {
	var total int64
	if info, err := source.Stat(); err == nil && info.Mode().IsRegular() {
		offset, _ := source.Seek(0, io.SeekCurrent)
		total = max(info.Size()-offset, 0)
		if archive := io.NewSectionReader(source, offset, total); layertar.IsPlain(archive) {
			return archive, unclosed{}, nil
		}
	}
	plain, err := layertar.Decompress(io.TeeReader(cancellableReader(t.ctx, source), t.counter("read", total)))
	if err != nil {
		return nil, nil, err
	}
	return t.spool(func(w io.Writer) error { return copyStream(w, plain) })
}

// spool keeps what produce writes in a temporary file.
func (t *task) spool(produce func(io.Writer) error) (*io.SectionReader, io.Closer, error) {
	file, err := t.session.TempFile()
	if err != nil {
		return nil, nil, err
	}
	if err := produce(file); err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	length, _ := file.Seek(0, io.SeekCurrent)
	return io.NewSectionReader(file, 0, length), file, nil
}
