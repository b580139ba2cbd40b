package transfer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/internal/route"
)

const (
	// smallObject is the size up to which the best compression is always quick enough.
	smallObject = 16 << 20

	// A link that brings probeBytes in probeTime, 200 MB/s, beats compression.
	probeBytes = 8 << 20
	probeTime  = 40 * time.Millisecond
)

var errSlowLink = errors.New("the link is slow enough for compression")

// objectDownload brings one object by the cheapest way that works: a delta, the compressed object, or the plain one.
type objectDownload struct {
	client   *Client
	meter    *meter
	incoming *store.Incoming
	routes   routeFinder
	// reserve sets room aside, if the remote tells the size only with the download.
	reserve func(size int64) error
}

func (o *objectDownload) run(ctx context.Context) error {
	resumed := o.incoming.Size()
	o.meter.advance(o.routes.target, resumed)

	asDelta, err := o.tryStreams(ctx)
	if isStreamFailure(err) {
		asDelta = false
		hadPart := o.incoming.Size() > 0
		err = o.lastResort(ctx)

		// The wrong bytes have been dropped, and may have been those of an earlier try.
		if hadPart && errors.Is(err, store.ErrIntegrity) {
			resumed = 0
			err = o.lastResort(ctx)
		}
	}
	if err != nil {
		return o.client.adviseRepair(err)
	}

	o.meter.countMoved(o.incoming.Size(), resumed, asDelta)
	return nil
}

// tryStreams tries the deltas, and then compression unless the link is too fast for it to pay.
func (o *objectDownload) tryStreams(ctx context.Context) (asDelta bool, err error) {
	source := o.routes.source
	beganAStream := o.bookmark().Version != ""
	plainTailIsLess := !beganAStream && !source.onlyStreams && o.incoming.Size() > source.size/3*2
	if !o.routes.hasStreams() || plainTailIsLess {
		return false, errNoStream
	}

	routes, err := o.routes.fromStore(ctx)
	if err != nil {
		return false, err
	}
	for _, steps := range routes {
		err := o.follow(ctx, steps)
		if !isStreamFailure(err) {
			return true, err
		}
		o.noteDamage(ctx, steps, err)
	}

	if source.onlyStreams {
		return false, errNoStream
	}
	if source.size > smallObject && !beganAStream && o.client.link.limiter == nil {
		if err := o.copyPlain(ctx, true); !errors.Is(err, errSlowLink) {
			return false, err
		}
	}
	return false, o.decompress(ctx)
}

// lastResort takes the form of the object that every other one is made from.
func (o *objectDownload) lastResort(ctx context.Context) error {
	if o.routes.source.onlyStreams {
		return o.decompress(ctx)
	}
	return o.copyPlain(ctx, false)
}

// noteDamage names a delta that failed, unless the fault may lie with the store's copy of its base.
func (o *objectDownload) noteDamage(ctx context.Context, steps route.Route, err error) {
	damaged, ok := errors.AsType[*damagedStream](err)
	if ok && o.routes.session.VerifyObject(ctx, steps[0].Base()) == nil {
		o.meter.note(fmt.Sprintf("the delta %s on %s did not give its object, so more had to be downloaded",
			damaged.path(), o.client.Name()))
	}
}

func (o *objectDownload) decompress(ctx context.Context) error {
	steps, err := o.client.routeFromNothing(ctx, o.routes.target)
	if err != nil {
		return err
	}
	if len(steps) == 1 {
		return o.follow(ctx, steps)
	}

	// A chain takes room for its start and two more versions. The plain copy may still fit.
	free, err := o.routes.session.Store().FreeBytes()
	if err == nil && free/4 < o.routes.source.size && !o.routes.source.onlyStreams {
		return errNoStream
	}
	return o.goThrough(ctx, steps[0], steps[1:])
}

// goThrough begins with another version, which is most of the download. That arrives as the
// object itself would, so that it shows as progress and can be resumed, but never enters the store.
func (o *objectDownload) goThrough(ctx context.Context, first route.Step, rest route.Route) error {
	index, err := o.client.readIndex(ctx, first.Target)
	if err != nil {
		return err
	}
	incoming, err := o.routes.session.Receive(ctx, first.Target)
	if err != nil {
		return err
	}
	if incoming == nil {
		return o.follow(ctx, rest)
	}
	defer incoming.Close()

	start := *o
	start.incoming, start.routes.source.size = incoming, index.Size
	if incoming.Size() != index.Size {
		err = start.decode(ctx, first, content{})
	}
	if err == nil {
		err = o.followFrom(ctx, content{digest: first.Target, bytes: incoming.Unverified()}, rest)
	}
	if err == nil || isStreamFailure(err) {
		return errors.Join(err, incoming.Rewind(0))
	}
	return err
}

// decode writes a stream's target, and goes on from where an earlier try has left it.
func (o *objectDownload) decode(ctx context.Context, step route.Step, base content) error {
	err := errReplaced
	if mark := o.bookmark(); mark.Base == step.Stream.Base {
		err = o.decodeFrom(ctx, step, base, mark)
	}
	if errors.Is(err, errReplaced) {
		err = o.decodeFrom(ctx, step, base, bookmark{})
	}

	if errors.Is(err, delta.ErrMalformed) {
		return errors.Join(err, o.incoming.Rewind(0))
	}
	return err
}

// follow applies a route from an object of the store, or from nothing.
func (o *objectDownload) follow(ctx context.Context, steps route.Route) error {
	start, err := openUnverified(o.routes.session, steps[0].Base())
	if err != nil {
		return err
	}
	return o.followFrom(ctx, start, steps)
}

// followFrom closes start. Only its last step writes to the store, and can be resumed.
func (o *objectDownload) followFrom(ctx context.Context, start content, steps route.Route) error {
	last := steps[len(steps)-1]
	base, err := o.client.replay(ctx, o.routes.session, start, steps[:len(steps)-1])
	if err != nil {
		return err
	}
	defer base.close()

	hadPart := o.incoming.Size() > 0
	if err := o.decode(ctx, last, base); err != nil {
		return err
	}

	err = o.incoming.Commit()
	if errors.Is(err, store.ErrIntegrity) && !hadPart {
		return &damagedStream{step: last, cause: err}
	}
	return err
}

func (o *objectDownload) decodeFrom(ctx context.Context, step route.Step, base content, mark bookmark) error {
	size := o.routes.source.size

	return o.client.decode(ctx, decoding{
		step:    step,
		base:    base,
		from:    mark,
		out:     &skippingWriter{writer: o, skip: o.incoming.Size() - mark.TargetOffset},
		maxSize: size,
		onRead: func(read int64) {
			// A frame can take long to arrive, and yields at least as many bytes as it has.
			o.meter.advance(o.routes.target, min(mark.TargetOffset+read, size))
		},
		onFrame: func(next bookmark) {
			note, _ := json.Marshal(next) // It holds only numbers and text.
			o.incoming.SetBookmark(note)
		},
	})
}

// bookmark returns where an earlier try left a stream, or zero if that is unknown or makes no sense.
func (o *objectDownload) bookmark() bookmark {
	var mark bookmark
	if json.Unmarshal(o.incoming.Bookmark(), &mark) != nil {
		return bookmark{}
	}

	if mark.StreamOffset <= 0 || mark.TargetOffset < 0 || mark.TargetOffset > o.incoming.Size() {
		return bookmark{}
	}
	return mark
}

// copyPlain downloads what is missing of the plain object. With onlyIfFast it gives up on a slow link.
func (o *objectDownload) copyPlain(ctx context.Context, onlyIfFast bool) error {
	body := o.client.openBlob(ctx, objectBlob(o.routes.target), o.incoming.Size())
	defer body.Close()

	if err := body.connect(); err != nil {
		return err
	}
	if err := o.reserve(body.size); err != nil {
		return err
	}

	buffer := make([]byte, min(maxStep, max(body.size, 32<<10)))
	var received int
	var waited time.Duration
	for {
		began := time.Now()
		n, readErr := body.Read(buffer)
		waited += time.Since(began)
		received += n

		if _, err := o.Write(buffer[:n]); err != nil {
			return err
		}

		switch {
		case readErr == io.EOF: //nolint:errorlint // Only a bare EOF is a clean end.
			return o.incoming.Commit()
		case readErr != nil:
			return readErr
		case onlyIfFast && received < probeBytes && waited > probeTime:
			return errSlowLink
		}
	}
}

// Write appends to the object, and reports the progress.
func (o *objectDownload) Write(p []byte) (int, error) {
	n, err := o.incoming.Write(p)
	o.meter.advance(o.routes.target, o.incoming.Size())
	return n, err
}

// skippingWriter drops the bytes that are on disk already, so that an unpacker that has read them can go on.
type skippingWriter struct {
	writer io.Writer
	skip   int64
}

func (s *skippingWriter) Write(p []byte) (int, error) {
	skipped := int(min(s.skip, int64(len(p))))
	s.skip -= int64(skipped)

	n, err := s.writer.Write(p[skipped:])
	return skipped + n, err
}
