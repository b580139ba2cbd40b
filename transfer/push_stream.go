package transfer

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// sendAsStream sends an object to a hub, which rebuilds it from one stream and checks the result for us.
func (u *uploader) sendAsStream(ctx context.Context, hub Uploader, digest store.Digest) error {
	object, err := openUnverified(u.session, digest)
	if err != nil {
		return err
	}
	defer object.close()

	base, err := u.openHubBase(ctx, object)
	if err != nil {
		return err
	}
	defer base.close()

	upload := streamUpload{hub: hub, meter: u.meter, object: object, base: base, resume: !u.force}
	err = upload.run(ctx)

	// Either end's base, the part sent earlier or our own object is at fault.
	if errors.Is(err, ErrNoBase) || errors.Is(err, store.ErrIntegrity) {
		if err := u.session.VerifyObject(ctx, digest); err != nil {
			return err
		}
		upload = streamUpload{hub: hub, meter: u.meter, object: object}
		err = upload.run(ctx)
	}
	if err != nil {
		return err
	}

	u.meter.countMoved(object.bytes.Size(), upload.resumedAt, !upload.base.digest.IsZero())
	return nil
}

// openHubBase opens the likeliest earlier version that both ends have, or returns "no base".
func (u *uploader) openHubBase(ctx context.Context, object content) (content, error) {
	if u.force {
		return content{}, nil
	}

	for _, digest := range u.bases.inStore(u.session, object.digest, object.bytes.Size()) {
		_, err := u.client.stat(ctx, objectBlob(digest))
		if err == nil {
			return openUnverified(u.session, digest)
		}
		if !errors.Is(err, store.ErrNotFound) {
			return content{}, err
		}
	}
	return content{}, nil
}

// streamUpload is one object on its way to a hub, against one base.
type streamUpload struct {
	hub          Uploader
	meter        *meter
	object, base content
	// resume takes up what the hub has from an earlier push.
	resume bool
	// resumedAt is how much that was.
	resumedAt int64
}

// run tries until the object is there, each time from where the hub has got to.
func (s *streamUpload) run(ctx context.Context) error {
	size := s.object.bytes.Size()
	header := delta.Header{Format: s.format(), Target: s.object.digest, Base: s.base.digest, Size: size}
	opts := delta.Options{
		FitToLink: size > smallObject,
		Progress:  func(offset int64) { s.meter.advance(s.object.digest, offset) },
	}

	var furthest int64
	retries := backoff{tries: transferTries}
	for isFirst := true; ; isFirst = false {
		var err error
		if s.resume || !isFirst {
			header.Start, err = s.askOffset(ctx)
		}
		if isFirst {
			s.resumedAt = header.Start
		}

		if header.Start > furthest {
			furthest = header.Start
			retries.progressed()
		} else if !isFirst {
			// Not one frame got through, so make them smaller.
			opts.FrameSize = max(1<<20>>(2*retries.failures), 1)
		}

		if err == nil {
			err = s.send(ctx, header, opts)
		}
		if err == nil {
			return nil
		}
		if err := retries.wait(ctx, err); err != nil {
			return err
		}
	}
}

// format is the newest that the hub reads. Without a base the newer one gains nothing.
func (s *streamUpload) format() delta.Format {
	announcer, ok := s.hub.(Announcer)
	if ok && announcer.Announcement().Has(wire.Deltas2) && !s.base.digest.IsZero() {
		return delta.KPD2
	}
	return delta.KPD1
}

// askOffset returns how much of the object the hub holds. A small one is not worth the question.
func (s *streamUpload) askOffset(ctx context.Context) (int64, error) {
	size := s.object.bytes.Size()
	if size < minDeltaSize {
		return 0, nil
	}

	offset, err := s.hub.UploadOffset(ctx, s.object.digest)
	if offset > size {
		return 0, err
	}
	return offset, err
}

// send makes one request, whose body is encoded as it goes.
func (s *streamUpload) send(ctx context.Context, header delta.Header, opts delta.Options) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	body, pipe := io.Pipe()
	started := make(chan struct{})
	encoded := make(chan error, 1)
	panics.Go(func() {
		out := &startSignal{writer: pipe, started: started}
		err := panics.Catch(func() error { return encode(ctx, out, header, s.object.bytes, s.base.bytes, opts) })
		_ = pipe.CloseWithError(err)
		encoded <- err
	})

	// The request begins only when it is our turn to encode, or it would seem to stall.
	select {
	case <-started:
	case err := <-encoded:
		return err
	}

	uploadErr := s.hub.Upload(ctx, s.object.digest, body)
	cancel()
	_ = body.Close()

	// If the encoder failed by itself, that is why the upload did.
	encodeErr := <-encoded
	stoppedByUs := errors.Is(encodeErr, io.ErrClosedPipe) || errors.Is(encodeErr, context.Canceled)
	if uploadErr != nil && encodeErr != nil && !stoppedByUs {
		return encodeErr
	}
	return uploadErr
}

// startSignal closes a channel at the first write.
type startSignal struct {
	writer  io.Writer
	started chan struct{}
}

func (s *startSignal) Write(p []byte) (int, error) {
	if s.started != nil {
		close(s.started)
		s.started = nil
	}
	return s.writer.Write(p)
}
