package envs

import (
	"bytes"
	"context"
	"io"

	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

// recorder copies a whole delta into the cache as it is read, so that the people
// who pull the update get the very stream that came in.
type recorder struct {
	r     io.Reader
	draft *streams.Draft
	// room stops a stream that is far larger than its object.
	room int64
}

func (c *recorder) readHeader(cache *streams.Cache) (delta.Header, error) {
	var raw bytes.Buffer
	header, err := delta.ReadHeader(io.TeeReader(c.r, &raw))
	if err == nil && cache != nil {
		// The cache is a convenience, so no failure of it fails the upload.
		c.draft, _ = cache.NewDraft()
		c.room = header.Size + 1<<20
		c.record(raw.Bytes())
	}
	return header, err
}

func (c *recorder) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.record(p[:n])
	return n, err
}

func (c *recorder) record(p []byte) {
	if c.draft == nil {
		return
	}
	c.room -= int64(len(p))
	if _, err := c.draft.Write(p); err != nil || c.room < 0 {
		c.discard()
	}
}

// expectEnd also lets net/http see the end of the body and keep the connection.
func (c *recorder) expectEnd() error {
	if n, _ := io.ReadFull(c.r, make([]byte, 1)); n > 0 {
		return store.Errorf(delta.ErrMalformed, "there are bytes after the last frame")
	}
	return nil
}

// keepStream caches what was recorded, once it has given a verified object.
func (s *Server) keepStream(ctx context.Context, c *recorder, target, base object) {
	if c.draft == nil {
		return
	}
	if key, err := s.streamKey(ctx, target, base); err == nil {
		c.draft.Keep(key)
		c.draft = nil
	}
}

func (c *recorder) discard() {
	if c.draft != nil {
		c.draft.Discard()
		c.draft = nil
	}
}
