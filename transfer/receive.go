package transfer

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// A link that brings probeBytes in probeTime, 200 MB/s, beats compression.
const (
	probeBytes = 8 << 20
	probeTime  = 40 * time.Millisecond
)

var errSlowLink = errors.New("the link is slow enough for compression")

// receipt is one object being received, by the cheapest way that works.
type receipt struct {
	*fetcher
	digest store.Digest
	in     *store.Incoming
	size   int64 // 0 while unknown
}

// bookmark is where a delta stream can be taken up again.
type bookmark struct {
	Base         wire.Base `json:"base"`
	Version      string    `json:"version"`
	StreamOffset int64     `json:"stream_offset"`
	TargetOffset int64     `json:"target_offset"`
	Size         int64     `json:"size"`
}

func (f *fetcher) receive(ctx context.Context, digest store.Digest, in *store.Incoming) error {
	r := receipt{fetcher: f, digest: digest, in: in, size: f.arrivals[digest].size}
	resumed := in.Size()
	f.tally.reach(digest, resumed, 0)
	asDelta, err := r.cheaply(ctx)
	if dispensable(err) {
		// A stream, a base or the part from an earlier try may have been at fault.
		asDelta = false
		hadPart := in.Size() > 0
		if err = r.whole(ctx, false); hadPart && errors.Is(err, store.ErrIntegrity) {
			resumed, err = 0, r.whole(ctx, false)
		}
	}
	if err != nil {
		return f.blame(err)
	}
	f.tally.moved(in.Size(), resumed, asDelta)
	return nil
}

var errNotOffered = errors.New("no stream applies")

// dispensable reports a failure of a short cut, which the plain blob does not share.
func dispensable(err error) bool {
	for _, class := range []error{errNotOffered, errReplaced, store.ErrNotFound, store.ErrIntegrity, delta.ErrMalformed} {
		if errors.Is(err, class) {
			return true
		}
	}
	return false
}

// cheaply tries a delta, and then compression unless the link is too fast for it to pay.
func (r *receipt) cheaply(ctx context.Context) (asDelta bool, err error) {
	source, ok := r.remote.(DeltaSource)
	if !ok || r.size < minDeltaSize/4 {
		return false, errNotOffered
	}
	mark := r.bookmark()
	if mark.Version == "" && r.in.Size() > r.size/3*2 {
		return false, errNotOffered // The plain tail is less than a stream from the start.
	}
	routes, err := r.routes(ctx, usableBases(r.session, r.relatives.basesFor(r.digest, r.tars), r.size))
	if err != nil {
		return false, err
	}
	for _, route := range routes {
		if err := r.follow(ctx, source, route); !dispensable(err) {
			return true, err
		}
	}
	if r.size > smallObject && mark.Version == "" && r.link.limiter == nil {
		if err := r.whole(ctx, true); !errors.Is(err, errSlowLink) {
			return false, err
		}
	}
	return false, r.decode(ctx, source, store.Digest{}, nil)
}

// follow applies a chain of deltas. The versions in between are nameless files, two at a time.
func (r *receipt) follow(ctx context.Context, source DeltaSource, route []store.Digest) error {
	object, err := r.session.OpenObject(route[0])
	if err != nil {
		return err
	}
	defer object.Close()
	base, held := object.Unverified(), io.Closer(object) // Commit checks what is made of it.
	for i, step := range route[1:] {
		file, err := r.session.TempFile()
		if err != nil {
			return err
		}
		defer file.Close()
		size, err := r.stream(ctx, source, step, bookmark{Base: wire.Base(route[i])}, base, &skipper{w: file}, nil)
		if err != nil {
			return err
		}
		_ = held.Close()
		base, held = io.NewSectionReader(file, 0, size), file
	}
	return r.decode(ctx, source, route[len(route)-1], base)
}

// whole fetches what is missing of the plain blob. With probe it gives up on a slow link.
func (r *receipt) whole(ctx context.Context, probe bool) error {
	body := r.openBlob(ctx, objectBlob(r.digest), r.in.Size())
	defer body.Close()
	if err := body.connect(); err != nil {
		return err
	}
	if err := r.expect(r.digest, body.size); err != nil {
		return err
	}
	var got int
	var waited time.Duration
	for buf := make([]byte, min(maxStep, max(body.size, 32<<10))); ; {
		began := time.Now()
		n, err := body.Read(buf)
		got, waited = got+n, waited+time.Since(began)
		if _, writeErr := r.Write(buf[:n]); writeErr != nil {
			return writeErr
		}
		switch {
		case err == io.EOF: //nolint:errorlint // Only a bare EOF is a clean end.
			return r.in.Commit()
		case err != nil:
			return err
		case probe && got < probeBytes && waited > probeTime:
			return errSlowLink
		}
	}
}

func (r *receipt) Write(p []byte) (int, error) {
	n, err := r.in.Write(p)
	r.tally.reach(r.digest, r.in.Size(), 0)
	return n, err
}

func (r *receipt) bookmark() bookmark {
	var mark bookmark
	if json.Unmarshal(r.in.Bookmark(), &mark) != nil || mark.TargetOffset > r.in.Size() || mark.TargetOffset < 0 || mark.StreamOffset <= 0 {
		return bookmark{}
	}
	return mark
}

// decode rebuilds the object from its stream against base, which may be zero.
func (r *receipt) decode(ctx context.Context, source DeltaSource, base store.Digest, baseContent *io.SectionReader) error {
	from := func(mark bookmark) error {
		out := &skipper{w: r, at: mark.TargetOffset, have: r.in.Size()}
		_, err := r.stream(ctx, source, r.digest, mark, baseContent, out, func(mark bookmark) {
			note, _ := json.Marshal(mark)
			r.in.SetBookmark(note)
		})
		return err
	}
	err := errReplaced
	if mark := r.bookmark(); mark.Base == wire.Base(base) {
		err = from(mark)
	}
	if errors.Is(err, errReplaced) {
		err = from(bookmark{Base: wire.Base(base)})
	}
	if errors.Is(err, delta.ErrMalformed) {
		return errors.Join(err, r.in.Rewind(0))
	}
	if err != nil {
		return err
	}
	return r.in.Commit()
}

// stream decodes a stream for target from a bookmark, and returns the target's size.
func (r *receipt) stream(ctx context.Context, source DeltaSource, target store.Digest, mark bookmark,
	base *io.SectionReader, out *skipper, onFrame func(bookmark),
) (int64, error) {
	body := newResuming(ctx, mark.StreamOffset, mark.Version, func(offset int64, version string) (*Download, error) {
		return source.GetDelta(ctx, target, mark.Base, offset, version)
	})
	defer body.Close()
	stream := &streamWatcher{r: body, onRead: func() {
		// A frame can take long to arrive, and yields at least as many bytes as it has.
		if target == r.digest {
			r.tally.reach(target, min(max(out.at, mark.TargetOffset+body.offset-mark.StreamOffset), r.size), 0)
		}
	}}
	header, err := delta.Header{Size: mark.Size, Start: mark.TargetOffset}, error(nil)
	if mark.StreamOffset == 0 {
		header, err = delta.ReadHeader(stream)
		// A few bytes of stream can promise any amount, so hold it to the size that room was found for.
		fits := header.Size == r.size || target != r.digest && header.Size <= r.room.Load()
		if err == nil && (header.Target != target || header.Base != store.Digest(mark.Base) || header.Start != 0 || !fits) {
			err = delta.ErrMalformed
		}
	}
	if err == nil {
		err = delta.Decode(ctx, out, stream, header, base, func() {
			if mark = (bookmark{mark.Base, body.version, body.offset, out.at, header.Size}); onFrame != nil {
				onFrame(mark)
			}
		})
	}
	if err != nil && stream.ended {
		err = delta.ErrMalformed // The remote has sent all that it has.
	}
	return header.Size, err
}

// streamWatcher reports reads, and tells a stream that is too short from a connection that failed.
type streamWatcher struct {
	r      io.Reader
	onRead func()
	ended  bool
}

func (e *streamWatcher) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	e.onRead()
	e.ended = err == io.EOF
	return n, err
}

// skipper drops the bytes that are already on disk, so an unpacker that has read them can go on.
type skipper struct {
	w        io.Writer
	at, have int64
}

func (s *skipper) Write(p []byte) (int, error) {
	skip := int(min(max(s.have-s.at, 0), int64(len(p))))
	n, err := s.w.Write(p[skip:])
	s.at += int64(skip + n)
	return skip + n, err
}
