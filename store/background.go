package store

import (
	"io"
	"sync/atomic"

	"karapace.org/karapace/store/panics"
)

// backgroundWriter writes on another core, so that producing and hashing an
// object overlap with the kernel's copying of it.
type backgroundWriter struct {
	filling     []byte
	full, spare chan []byte
	done        chan struct{}
	err         atomic.Pointer[error]
}

func newBackgroundWriter(w io.Writer) *backgroundWriter {
	const buffers = 4
	b := &backgroundWriter{
		full:  make(chan []byte, buffers),
		spare: make(chan []byte, buffers),
		done:  make(chan struct{}),
	}
	for range buffers - 1 {
		b.spare <- nil
	}

	panics.Go(func() { b.drainTo(w) })
	return b
}

// drainTo goes on taking buffers after a failure, so that Write never blocks.
func (b *backgroundWriter) drainTo(w io.Writer) {
	defer close(b.done)

	for buf := range b.full {
		if b.failure() == nil {
			err := panics.Catch(func() error {
				_, err := w.Write(buf)
				return err
			})
			if err != nil {
				b.err.Store(&err)
			}
		}
		b.spare <- buf[:0]
	}
}

func (b *backgroundWriter) failure() error {
	if err := b.err.Load(); err != nil {
		return *err
	}
	return nil
}

func (b *backgroundWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), copyBuffer-len(b.filling))
		b.filling = append(b.filling, rest[:n]...)
		rest = rest[n:]
		if len(b.filling) == copyBuffer {
			b.full <- b.filling
			b.filling = <-b.spare
		}
	}
	if err := b.failure(); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (b *backgroundWriter) close() error {
	b.full <- b.filling
	close(b.full)
	<-b.done
	return b.failure()
}
