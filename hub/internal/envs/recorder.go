package envs

import (
	"bytes"
	"context"
	"io"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

// recorder reads a delta stream and copies it into the cache on the way, so that
// the people who pull an update get the very stream that came in.
type recorder struct {
	source io.Reader
	header delta.Header
	// size is how much of the stream has been read.
	size int64
	// draft is nil when nothing is being copied.
	draft *streams.Draft
}

// startRecording reads a stream's header. The caller defers discard.
func (s *Server) startRecording(source io.Reader) (*recorder, error) {
	var raw bytes.Buffer
	header, err := delta.ReadHeader(io.TeeReader(source, &raw))
	if err != nil {
		return nil, err
	}

	rec := &recorder{source: source, header: header}
	if s.streams != nil {
		// The cache is a convenience, so no failure of it fails the transfer.
		rec.draft, _ = s.streams.NewDraft()
	}
	rec.record(raw.Bytes())
	return rec, nil
}

func (rec *recorder) Read(p []byte) (int, error) {
	n, err := rec.source.Read(p)
	rec.record(p[:n])
	return n, err
}

func (rec *recorder) record(p []byte) {
	rec.size += int64(len(p))
	if rec.draft == nil {
		return
	}

	farLargerThanObject := rec.size-1<<20 > rec.header.Size
	if _, err := rec.draft.Write(p); err != nil || farLargerThanObject {
		rec.discard()
	}
}

// isWholeDelta reports whether the stream gives all of its object from a base.
func (rec *recorder) isWholeDelta() bool { return !rec.header.Base.IsZero() && rec.header.Start == 0 }

// entryFor returns the entry of the object that the stream gave. For a delta it notes what the update costs.
func (rec *recorder) entryFor(blob storage.Blob) storage.Entry {
	entry := objectEntry(rec.header.Target, blob)
	if rec.isWholeDelta() {
		entry.Document = storage.Encode(facts{DeltaBase: rec.header.Base, DeltaSize: rec.size})
	}
	return entry
}

// expectEnd also lets net/http see the end of the body and keep the connection.
func (rec *recorder) expectEnd() error {
	if n, _ := io.ReadFull(rec.source, make([]byte, 1)); n > 0 {
		return store.Errorf(delta.ErrMalformed, "there are bytes after the last frame")
	}
	return nil
}

// keepStream caches what was recorded, once it has given a verified object.
func (s *Server) keepStream(ctx context.Context, rec *recorder, p pair) {
	if rec.draft == nil {
		return
	}

	description, err := s.describePair(ctx, p)
	if err != nil {
		return
	}

	rec.draft.Keep(streamKey(description, rec.header.Format))
	rec.draft = nil
}

// discard stops the copying, and drops the copy unless it was kept.
func (rec *recorder) discard() {
	if rec.draft != nil {
		rec.draft.Discard()
		rec.draft = nil
	}
}
