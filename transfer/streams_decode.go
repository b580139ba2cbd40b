package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/tally"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/internal/route"
	"karapace.org/karapace/transfer/wire"
)

// content is an object that is open for random access. The zero value stands for "no base".
type content struct {
	digest store.Digest
	bytes  *io.SectionReader
	file   io.Closer
}

func (c content) close() {
	if c.file != nil {
		_ = c.file.Close()
	}
}

// openUnverified opens an object of the store, for a caller that checks whatever it makes of it.
func openUnverified(session *store.Session, digest store.Digest) (content, error) {
	if digest.IsZero() {
		return content{}, nil
	}

	object, err := session.OpenObject(digest)
	if err != nil {
		return content{}, err
	}
	return content{digest: digest, bytes: object.Unverified(), file: object}, nil
}

func openVerified(ctx context.Context, session *store.Session, digest store.Digest) (content, error) {
	if err := session.VerifyObject(ctx, digest); err != nil {
		return content{}, err
	}
	return openUnverified(session, digest)
}

// bookmark is where a stream can be taken up again. The zero offsets are its start.
type bookmark struct {
	Base         wire.Base `json:"base"`
	Version      string    `json:"version"`
	StreamOffset int64     `json:"stream_offset"`
	TargetOffset int64     `json:"target_offset"`
	Size         int64     `json:"size"`
}

// decoding is one pass over one stream.
type decoding struct {
	step route.Step
	base content
	from bookmark
	out  io.Writer
	// maxSize is the room for the target. A few bytes of stream can promise any amount.
	maxSize int64
	// onRead, which may be nil, hears how many bytes of the stream this pass has read.
	onRead func(int64)
	// onFrame, which may be nil, hears of each place from which a later pass could go on.
	onFrame func(bookmark)
}

// decode writes a stream's target from the bookmark on. It does not check the result's hash.
func (c *Client) decode(ctx context.Context, d decoding) error {
	open := func(offset int64, version string) (*Download, error) {
		return c.getStream(ctx, d.step, offset, version)
	}
	body := newResumingReader(ctx, d.from.StreamOffset, d.from.Version, open)
	defer body.Close()

	read, written := tally.Counter{Report: d.onRead}, tally.Counter{}
	stream, out := read.Reader(body), io.MultiWriter(d.out, &written)

	header, err := d.header(stream)
	if err == nil {
		err = delta.Decode(ctx, out, stream, header, d.base.bytes, func() {
			if d.onFrame != nil {
				d.onFrame(bookmark{
					Base: d.step.Stream.Base, Version: body.version, Size: header.Size,
					StreamOffset: body.offset, TargetOffset: header.Start + written.Bytes,
				})
			}
		})
	}

	if err != nil && read.Ended == io.EOF { //nolint:errorlint // A cut connection wraps it, and is tried again.
		err = delta.ErrMalformed // The remote has sent all that it has.
	}
	if errors.Is(err, delta.ErrMalformed) {
		return &damagedStream{step: d.step, cause: err}
	}
	return err
}

func (d decoding) header(stream io.Reader) (delta.Header, error) {
	if d.from.StreamOffset > 0 {
		return delta.Header{Size: d.from.Size, Start: d.from.TargetOffset}, nil
	}

	header, err := delta.ReadHeader(stream)
	if err != nil {
		return header, err
	}

	isThatStream := header.Target == d.step.Target && header.Base == d.step.Base() && header.Start == 0
	if !isThatStream {
		return header, fmt.Errorf("%w: it is the stream of another object", delta.ErrMalformed)
	}
	if header.Size > d.maxSize {
		return header, fmt.Errorf("%w: it gives %d bytes, and there is room for %d",
			errNoStream, header.Size, d.maxSize)
	}
	return header, nil
}

// decodeChecked writes a step's whole target, and checks it against its key.
func (c *Client) decodeChecked(ctx context.Context, step route.Step, base content, out io.Writer, maxSize int64) error {
	hasher := store.NewHasher()
	err := c.decode(ctx, decoding{step: step, base: base, out: io.MultiWriter(out, hasher), maxSize: maxSize})

	if err == nil && store.Digest(hasher.Sum(nil)) != step.Target {
		return &damagedStream{step: step, cause: errors.New("what it gives does not match its key")}
	}
	return err
}

// replay applies steps to current, which may be "no base" and which it takes over, and returns the
// last result. The results are nameless files, of which at most two exist at a time.
func (c *Client) replay(
	ctx context.Context, session *store.Session, current content, steps route.Route,
) (content, error) {
	for _, step := range steps {
		next, err := c.decodeToFile(ctx, session, step, current)
		current.close()
		if err != nil {
			return content{}, err
		}
		current = next
	}
	return current, nil
}

func (c *Client) decodeToFile(
	ctx context.Context, session *store.Session, step route.Step, base content,
) (content, error) {
	room, err := session.Store().FreeBytes()
	if err != nil {
		return content{}, err
	}

	file, err := session.TempFile()
	if err != nil {
		return content{}, err
	}

	var written tally.Counter
	if err := c.decodeChecked(ctx, step, base, io.MultiWriter(file, &written), room); err != nil {
		_ = file.Close()
		return content{}, err
	}
	return content{digest: step.Target, bytes: io.NewSectionReader(file, 0, written.Bytes), file: file}, nil
}
