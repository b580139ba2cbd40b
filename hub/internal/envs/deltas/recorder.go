package deltas

import (
	"bytes"
	"context"
	"io"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/streams"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

// Recorder reads a delta stream and copies it into the cache on the way, so that
// the people who pull an update get the very stream that came in.
type Recorder struct {
	source io.Reader
	Header delta.Header
	// size is how much of the stream has been read.
	size int64
	// draft is nil when nothing is being copied.
	draft *streams.Draft
}

// Record reads a stream's header. The caller defers discard.
func (s *Streams) Record(source io.Reader) (*Recorder, error) {
	var raw bytes.Buffer
	header, err := delta.ReadHeader(io.TeeReader(source, &raw))
	if err != nil {
		return nil, err
	}

	rec := &Recorder{source: source, Header: header}
	if s.cache != nil {
		// The cache is a convenience, so no failure of it fails the transfer.
		rec.draft, _ = s.cache.NewDraft()
	}
	rec.record(raw.Bytes())
	return rec, nil
}

func (rec *Recorder) Read(p []byte) (int, error) {
	n, err := rec.source.Read(p)
	rec.record(p[:n])
	return n, err
}

func (rec *Recorder) record(p []byte) {
	rec.size += int64(len(p))
	if rec.draft == nil {
		return
	}

	farLargerThanObject := rec.size-1<<20 > rec.Header.Size
	if _, err := rec.draft.Write(p); err != nil || farLargerThanObject {
		rec.Discard()
	}
}

// IsWholeDelta reports whether the stream gives all of its object from a base.
func (rec *Recorder) IsWholeDelta() bool { return !rec.Header.Base.IsZero() && rec.Header.Start == 0 }

// EntryFor returns the entry of the object that the stream gave. For a delta it notes what the update costs.
func (rec *Recorder) EntryFor(blob storage.Blob) storage.Entry {
	entry := holdings.ObjectEntry(rec.Header.Target, blob)
	if rec.IsWholeDelta() {
		entry.Document = storage.Encode(holdings.Facts{DeltaBase: rec.Header.Base, DeltaSize: rec.size})
	}
	return entry
}

// ExpectEnd also lets net/http see the end of the body and keep the connection.
func (rec *Recorder) ExpectEnd() error {
	if n, _ := io.ReadFull(rec.source, make([]byte, 1)); n > 0 {
		return store.Errorf(delta.ErrMalformed, "there are bytes after the last frame")
	}
	return nil
}

// Keep caches what was recorded, once it has given a verified object.
func (s *Streams) Keep(ctx context.Context, rec *Recorder, p Pair) {
	if rec.draft == nil {
		return
	}

	description, err := s.describePair(ctx, p)
	if err != nil {
		return
	}

	rec.draft.Keep(streamKey(description, rec.Header.Format))
	rec.draft = nil
}

// Discard stops the copying, and drops the copy unless it was kept.
func (rec *Recorder) Discard() {
	if rec.draft != nil {
		rec.draft.Discard()
		rec.draft = nil
	}
}
