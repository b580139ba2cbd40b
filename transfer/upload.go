package transfer

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

// upload is one object on its way to an Uploader, which checks the result for us.
type upload struct {
	*pusher
	uploader Uploader
	digest   store.Digest
	content  *io.SectionReader
	resumed  int64
}

func (p *pusher) upload(ctx context.Context, uploader Uploader, digest store.Digest, object *store.Object) error {
	u := upload{pusher: p, uploader: uploader, digest: digest, content: object.Unverified()}
	base, err := u.chooseBase(ctx)
	if err != nil {
		return err
	}
	err = u.send(ctx, base, !p.opts.Force)
	if errors.Is(err, ErrNoBase) || errors.Is(err, store.ErrIntegrity) {
		// Either end's base, the part sent earlier or our own object is at fault.
		if err := object.Verify(ctx, nil); err != nil {
			return err
		}
		base, u.resumed = store.Digest{}, 0
		err = u.send(ctx, base, false)
	}
	p.tally.moved(object.Size(), u.resumed, !base.IsZero())
	return err
}

func (u *upload) chooseBase(ctx context.Context) (store.Digest, error) {
	if u.opts.Force {
		return store.Digest{}, nil
	}
	for _, base := range usableBases(u.session, u.relatives.basesFor(u.digest, u.tars), u.content.Size()) {
		if has, err := u.has(ctx, objectBlob(base)); err != nil || has {
			return base, err
		}
	}
	return store.Digest{}, nil
}

// send tries until the object is there, each time from where the remote has got to.
func (u *upload) send(ctx context.Context, base store.Digest, resume bool) error {
	var baseContent *io.SectionReader
	if !base.IsZero() {
		object, err := u.session.OpenObject(base)
		if err != nil {
			return err
		}
		defer object.Close()
		baseContent = object.Unverified()
	}
	header := delta.Header{Target: u.digest, Base: base, Size: u.content.Size()}
	opts := delta.Options{
		FitToLink: header.Size > smallObject,
		Progress:  func(offset int64) { u.tally.reach(u.digest, offset, 0) },
	}
	var furthest int64
	for b, first := (backoff{tries: transferTries}), true; ; first = false {
		var err error
		if header.Size >= minDeltaSize && (resume || !first) {
			if header.Start, err = u.uploader.UploadOffset(ctx, u.digest); header.Start > header.Size {
				header.Start = 0
			}
		}
		if first {
			u.resumed = header.Start
		}
		if header.Start > furthest {
			furthest = header.Start
			b.progressed()
		} else if !first {
			// Not one frame got through, so make them smaller.
			opts.FrameSize = max(1<<20>>(2*b.failures), 1)
		}
		if err == nil {
			err = u.stream(ctx, header, baseContent, opts)
		}
		if err == nil {
			return nil
		}
		if err = b.wait(ctx, err); err != nil {
			return err
		}
	}
}

func (u *upload) stream(ctx context.Context, header delta.Header, base *io.SectionReader, opts delta.Options) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	reader, writer := io.Pipe()
	started, encoded := make(chan struct{}), make(chan error, 1)
	go func() {
		err := encode(ctx, &startSignal{Writer: writer, started: started}, header, u.content, base, opts)
		_ = writer.CloseWithError(err)
		encoded <- err
	}()
	// The request begins only when it is our turn to encode, or it would seem to stall.
	select {
	case <-started:
	case err := <-encoded:
		return err
	}
	err := u.uploader.Upload(ctx, u.digest, reader)
	cancel()
	_ = reader.Close()
	if own := <-encoded; err != nil && own != nil && !errors.Is(own, io.ErrClosedPipe) && !errors.Is(own, context.Canceled) {
		return own
	}
	return err
}

// startSignal closes a channel at the first write.
type startSignal struct {
	io.Writer
	started chan struct{}
}

func (s *startSignal) Write(p []byte) (int, error) {
	if s.started != nil {
		close(s.started)
		s.started = nil
	}
	return s.Writer.Write(p)
}
