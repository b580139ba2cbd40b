package transfer

import (
	"context"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/wire"
)

// smallObject is the size up to which the best compression is always quick enough.
const smallObject = 16 << 20

// encoders lets one large object be encoded at a time. An encoder uses every
// core already, and more of them would only add to the daemon's memory.
var encoders = make(chan struct{}, 1)

func encode(ctx context.Context, w io.Writer, h delta.Header, target, base *io.SectionReader, opts delta.Options) error {
	if h.Size > 1<<20 {
		select {
		case encoders <- struct{}{}:
			defer func() { <-encoders }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return delta.Encode(ctx, w, h, target, base, opts)
}

// sendObject sends one object in the best way that the remote offers.
func (p *pusher) sendObject(ctx context.Context, digest store.Digest) error {
	object, err := p.session.OpenObject(digest)
	if err != nil {
		return err
	}
	defer object.Close()
	if uploader, ok := p.remote.(Uploader); ok {
		return p.upload(ctx, uploader, digest, object)
	}
	// A plain server stores whatever it is sent.
	if err := object.Verify(ctx, nil); err != nil {
		return err
	}
	content := object.Unverified()
	watched := io.NewSectionReader(watchedReader{content, func(end int64) { p.tally.reach(digest, end, 0) }}, 0, content.Size())
	var hasDelta bool
	steps := []func(context.Context) error{func(ctx context.Context) error {
		return retry(ctx, func() error {
			return p.remote.Put(ctx, objectBlob(digest), io.NewSectionReader(watched, 0, watched.Size()))
		})
	}}
	if keeper, ok := p.remote.(DeltaKeeper); ok && content.Size() >= minDeltaSize {
		steps = append(steps, func(ctx context.Context) (err error) {
			hasDelta, err = p.leaveStreams(ctx, keeper, digest, content)
			return err
		})
	}
	err = each(ctx, len(steps), steps, func(ctx context.Context, _ int, step func(context.Context) error) error { return step(ctx) })
	p.tally.moved(content.Size(), 0, hasDelta)
	return err
}

type watchedReader struct {
	io.ReaderAt
	reached func(end int64)
}

func (w watchedReader) ReadAt(p []byte, at int64) (int, error) {
	n, err := w.ReaderAt.ReadAt(p, at)
	w.reached(at + int64(n))
	return n, err
}

// leaveStreams stores the object compressed, and as a delta from its last version.
func (p *pusher) leaveStreams(ctx context.Context, keeper DeltaKeeper, digest store.Digest, content *io.SectionReader) (hasDelta bool, err error) {
	put := func(base store.Digest, baseContent *io.SectionReader) error {
		return keeper.PutDelta(ctx, digest, content.Size(), wire.Base(base), func(w io.Writer) error {
			return encode(ctx, io.MultiWriter(w, streamCounter{p.tally}), delta.Header{Target: digest, Base: base, Size: content.Size()}, content, baseContent, delta.Options{})
		})
	}
	if err := put(store.Digest{}, nil); err != nil {
		return false, err
	}
	for _, base := range p.relatives.basesFor(digest, p.tars) {
		theirs, err := keeper.OpenObject(base)
		if err != nil {
			continue
		}
		defer theirs.Close()
		size, _ := theirs.Seek(0, io.SeekEnd)
		baseContent := io.NewSectionReader(theirs, 0, size)
		if ours, err := p.session.OpenObject(base); err == nil {
			defer ours.Close()
			if ours.Verify(ctx, nil) == nil {
				baseContent = ours.Unverified()
			}
		}
		if size >= content.Size()/minBaseShare {
			return true, put(base, baseContent)
		}
	}
	return false, nil
}

type streamCounter struct{ *tally }

func (c streamCounter) Write(p []byte) (int, error) {
	c.count(func(s *Stats) { s.StreamBytes += int64(len(p)) })
	return len(p), nil
}
