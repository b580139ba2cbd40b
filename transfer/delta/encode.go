package delta

import (
	"cmp"
	"context"
	"io"
	"runtime"
	"time"

	"karapace.org/karapace/store/panics"
)

// Options tunes Encode. The zero value gives the smallest stream.
type Options struct {
	// FitToLink spends only as much effort as keeps the writer busy, down to no
	// compression at all for a fast one.
	FitToLink bool
	// Quick takes a slightly larger stream for much less work. FitToLink overrides it.
	Quick bool
	// FrameSize lowers the limit on new bytes in a frame. A receiver keeps whole
	// frames, so small ones get through a connection that breaks often.
	FrameSize int
	// Progress hears how far into the target the written frames reach.
	Progress func(offset int64)
}

const (
	// maxWorkers and the frame sizes below hold an encoder to about 60 MB.
	maxWorkers   = 8
	frameBudget  = 8 << 20 // new bytes in all the workers' frames together
	maxFrameSize = 4 << 20
	minFrameSize = 4 << 10
)

// Encode writes a stream in h.Format for target, from h.Start on. base is the object that
// h.Base names, or nil. Frames are made on all cores and written in order.
func Encode(ctx context.Context, w io.Writer, h Header, target, base *io.SectionReader, opts Options) error {
	if _, err := w.Write(h.encode()); err != nil {
		return err
	}
	// The daemon sets GOMAXPROCS above the cores, and that slot is for the writer.
	workers := min(runtime.GOMAXPROCS(0), runtime.NumCPU(), maxWorkers)
	frameSize := min(cmp.Or(opts.FrameSize, maxFrameSize), maxFrameSize, frameBudget/workers)
	e := encoding{
		effort:  newEffort(opts, base != nil, workers),
		todo:    make(chan *frame),
		inOrder: make(chan *frame, workers+1),
		spare:   make(chan []byte, workers+1),
	}
	for range cap(e.spare) {
		e.spare <- nil
	}
	group, ctx := panics.WithContext(ctx)
	group.Go(func() error {
		defer close(e.todo)
		defer close(e.inOrder)
		p := planner{
			target:    target,
			base:      base,
			format:    h.Format,
			start:     h.Start,
			frameSize: int64(max(frameSize, minFrameSize)),
		}
		p.emit = func(f *frame) error { return e.submit(ctx, f) }
		return p.plan()
	})
	for range workers {
		group.Go(func() error {
			return e.work(&builder{target: target, base: base, window: int64(baseBudget / max(workers, 2))})
		})
	}
	group.Go(func() error { return e.write(ctx, w, opts.Progress) })
	return group.Wait()
}

// encoding joins the planner, the workers and the writer.
type encoding struct {
	effort  *effort
	todo    chan *frame
	inOrder chan *frame
	spare   chan []byte // output buffers; their number bounds the frames in flight
}

func (e *encoding) submit(ctx context.Context, f *frame) error {
	select {
	case f.bytes = <-e.spare:
	case <-ctx.Done():
		return ctx.Err()
	}
	f.built = make(chan struct{})
	e.inOrder <- f
	select {
	case e.todo <- f:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (e *encoding) work(b *builder) error {
	for f := range e.todo {
		if err := b.build(f, e.effort.next(f.fresh)); err != nil {
			return err
		}
		close(f.built)
	}
	return nil
}

func (e *encoding) write(ctx context.Context, w io.Writer, progress func(int64)) error {
	for f := range e.inOrder {
		select {
		case <-f.built:
		case <-ctx.Done():
			return ctx.Err()
		}
		began := time.Now()
		// In steps, since a frame can take long on a slow link.
		for left := f.bytes; len(left) > 0; {
			n, err := w.Write(left[:min(len(left), outputChunk)])
			if err != nil {
				return err
			}
			left = left[n:]
			if progress != nil {
				progress(f.end() - f.span*int64(len(left))/int64(len(f.bytes)))
			}
		}
		e.effort.observe(len(f.bytes), time.Since(began))
		e.spare <- f.bytes
	}
	return ctx.Err()
}
