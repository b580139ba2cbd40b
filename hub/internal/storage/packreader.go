package storage

import (
	"context"
	"io"

	"karapace.org/karapace/store/panics"
)

// packReader is the content of a packed blob. Nothing is rebuilt before the first
// read, since a HEAD request only seeks.
type packReader struct {
	ctx      context.Context
	rebuilds *rebuilds
	blob     Blob

	// One of these is set after the first read.
	shared *rebuild
	piped  *pipedBlob
}

func (r *rebuilds) newReader(ctx context.Context, blob Blob) io.ReadSeekCloser {
	reader := &packReader{ctx: ctx, rebuilds: r, blob: blob}

	return struct {
		io.ReadSeeker
		io.Closer
	}{io.NewSectionReader(reader, 0, blob.Size), reader}
}

func (p *packReader) ReadAt(buffer []byte, offset int64) (int, error) {
	if p.shared == nil && p.piped == nil {
		var err error
		p.shared, err = p.rebuilds.join(p.blob)
		if err != nil && !IsFull(err) {
			return 0, err
		}
	}

	if p.shared != nil {
		return arriving{p.ctx, p.shared.preview, p.shared.file}.ReadAt(buffer, offset)
	}

	// Pulls have to go on when the disk is full, so this reader gets a decoder of its own.
	if p.piped == nil || offset < p.piped.offset {
		_ = p.Close()
		p.piped = p.rebuilds.pipe(p.ctx, p.blob)
	}
	return p.piped.readAt(buffer, offset)
}

func (p *packReader) Close() error {
	if p.shared != nil {
		p.rebuilds.leave(p.shared)
		p.shared = nil
	}
	if p.piped != nil {
		_ = p.piped.reader.Close()
		p.piped = nil
	}
	return nil
}

// pipedBlob is a blob that is decoded as it is read, and so can only be read forwards.
type pipedBlob struct {
	reader       *io.PipeReader
	offset, size int64
}

func (r *rebuilds) pipe(ctx context.Context, blob Blob) *pipedBlob {
	reader, writer := io.Pipe()

	panics.Go(func() {
		err := panics.Catch(func() error { return r.unpack(ctx, writer, blob) })
		_ = writer.CloseWithError(err)
	})
	return &pipedBlob{reader: reader, size: blob.Size}
}

func (p *pipedBlob) readAt(buffer []byte, offset int64) (int, error) {
	if _, err := io.CopyN(io.Discard, p.reader, offset-p.offset); err != nil {
		return 0, err
	}

	n, err := io.ReadFull(p.reader, buffer)
	p.offset = offset + int64(n)
	if err != nil || p.offset < p.size {
		return n, err
	}

	// The last bytes wait for the check of the whole, so nobody gets a complete wrong blob.
	if _, err := io.Copy(io.Discard, p.reader); err != nil {
		return 0, err
	}
	return n, nil
}
