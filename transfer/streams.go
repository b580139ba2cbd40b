package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
	"karapace.org/karapace/transfer/internal/route"
	"karapace.org/karapace/transfer/wire"
)

// A stream is an object coded against a base, or against nothing, which is plain compression.
// This file finds objects and streams on a remote; streams_decode.go turns streams into objects.

// remoteObject says how a remote holds an object.
type remoteObject struct {
	// size is that of the plain object, or 0 if the remote does not tell.
	size int64
	// onlyStreams is set if there is no plain copy, as in a compact directory.
	onlyStreams bool
}

// findObject fails with a store.ErrNotFound if the remote has the object in no form.
func (c *Client) findObject(ctx context.Context, digest store.Digest) (remoteObject, error) {
	size, err := c.stat(ctx, objectBlob(digest))
	if err == nil {
		return remoteObject{size: size}, nil
	}

	// Object stores answer 403 for a file that is not there.
	absent := errors.Is(err, store.ErrNotFound) || errors.Is(err, ErrUnauthorized)
	if _, hasFiles := c.remote.(FileSource); !hasFiles || !absent {
		return remoteObject{}, err
	}

	index, indexErr := c.readIndex(ctx, digest)
	switch {
	case errors.Is(indexErr, store.ErrNotFound):
		return remoteObject{}, err
	case indexErr != nil:
		return remoteObject{}, indexErr
	}

	if _, compressed := index.From(wire.Base{}); !compressed && index.Source.IsZero() {
		return remoteObject{}, err
	}
	return remoteObject{size: index.Size, onlyStreams: true}, nil
}

// readIndex returns the list of an object's streams. A remote that makes them on request has none.
func (c *Client) readIndex(ctx context.Context, target store.Digest) (wire.DeltaIndex, error) {
	indexer, ok := c.remote.(DeltaIndexer)
	if !ok {
		return wire.DeltaIndex{}, store.ErrNotFound
	}

	index, err := RetryPatiently(ctx, func() (wire.DeltaIndex, error) { return indexer.DeltaIndex(ctx, target) })
	if errors.Is(err, store.ErrIntegrity) {
		err = fmt.Errorf("%s: %w", wire.DeltaIndexPath(target), err)
	}
	return index, err
}

// routeFromNothing returns the streams that make an object without any help from the store.
func (c *Client) routeFromNothing(ctx context.Context, target store.Digest) (route.Route, error) {
	if _, listed := c.remote.(DeltaIndexer); !listed {
		return route.Route{{Target: target}}, nil
	}

	return route.FromNothing(target, func(object store.Digest) (wire.DeltaIndex, error) {
		return c.readIndex(ctx, object)
	})
}

// checkFiles fails with a store.ErrNotFound unless a directory has every part of a route's streams, at its full size.
func (c *Client) checkFiles(ctx context.Context, steps route.Route) error {
	files, ok := c.remote.(FileSource)
	if !ok {
		return nil
	}

	for _, step := range steps {
		for n := range step.Stream.Parts() {
			path, size := step.Stream.Part(step.Target, n)
			download, err := files.GetFile(ctx, path, 0, "")
			if err != nil {
				return err
			}

			_ = download.Body.Close()
			if download.Size != size {
				return store.Errorf(store.ErrNotFound, "%s has %d of its %d bytes", path, download.Size, size)
			}
		}
	}
	return nil
}

// getStream reads a step's stream from offset if it still has that version, and otherwise from its start.
func (c *Client) getStream(ctx context.Context, step route.Step, offset int64, version string) (*Download, error) {
	if !step.Stream.File.IsZero() {
		return c.getPart(ctx, step, offset)
	}

	source, ok := c.remote.(DeltaSource)
	if !ok {
		return nil, errNoStream
	}
	return source.GetDelta(ctx, step.Target, step.Stream.Base, offset, version)
}

// getPart opens the part of a stream that has the byte at offset, as a piece of the whole stream.
func (c *Client) getPart(ctx context.Context, step route.Step, offset int64) (*Download, error) {
	files, ok := c.remote.(FileSource)
	if !ok {
		return nil, errNoStream
	}

	stream := step.Stream
	last := stream.Parts() - 1
	n := min(offset/stream.PartSize, last)
	start := n * stream.PartSize
	path, size := stream.Part(step.Target, n)

	part, err := files.GetFile(ctx, path, offset-start, "")
	if err != nil {
		return nil, err
	}
	if part.Size != 0 && part.Size != size {
		_ = part.Body.Close()
		return nil, fmt.Errorf("%w: %s has %d bytes, not %d", delta.ErrMalformed, path, part.Size, size)
	}

	return &Download{
		Body:    part.Body,
		Offset:  start + part.Offset,
		Size:    stream.Size,
		Version: stream.File.String(),
		Partial: part.Partial || n < last,
	}, nil
}

// errNoStream means that the remote offers no stream that would help.
var errNoStream = errors.New("no stream applies")

// isStreamFailure reports a fault of one stream or its base, which another way to the object need not share.
func isStreamFailure(err error) bool {
	for _, class := range []error{errNoStream, errReplaced, store.ErrNotFound, store.ErrIntegrity, delta.ErrMalformed} {
		if errors.Is(err, class) {
			return true
		}
	}
	return false
}

// damagedStream is a stream that does not give its target. It is a store.ErrIntegrity.
type damagedStream struct {
	step  route.Step
	cause error
}

func (d *damagedStream) path() string {
	path, _ := d.step.Stream.Part(d.step.Target, 0)
	if d.step.Stream.Parts() > 1 {
		return path + " (or a later part)"
	}
	return path
}

func (d *damagedStream) Error() string   { return fmt.Sprintf("%s is damaged: %v", d.path(), d.cause) }
func (d *damagedStream) Unwrap() []error { return []error{store.ErrIntegrity, d.cause} }

// largeEncodes lets one large object be encoded at a time. An encoder uses every
// core already, and more of them would only add to the daemon's memory.
var largeEncodes = make(chan struct{}, 1)

// encode is delta.Encode, once it is this object's turn.
func encode(
	ctx context.Context, w io.Writer, h delta.Header, target, base *io.SectionReader, opts delta.Options,
) error {
	if h.Size > 1<<20 {
		select {
		case largeEncodes <- struct{}{}:
			defer func() { <-largeEncodes }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return delta.Encode(ctx, w, h, target, base, opts)
}

// streamWriter returns a function that writes the smallest stream from base to target. base may be the zero value.
func streamWriter(ctx context.Context, target, base content, format delta.Format) func(io.Writer) error {
	header := delta.Header{Format: format, Target: target.digest, Base: base.digest, Size: target.bytes.Size()}

	return func(w io.Writer) error {
		return encode(ctx, w, header, target.bytes, base.bytes, delta.Options{})
	}
}
