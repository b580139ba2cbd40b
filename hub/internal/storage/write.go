package storage

import (
	"bufio"
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"hash"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// arrivalTime is how long GC waits for a blob that is being moved into place.
const arrivalTime = 24 * time.Hour

// BLAKE3 uses all cores and the widest instructions only on large writes.
var buffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 512<<10) }}

// Writer receives one blob in a single pass. Nothing shows before Commit.
type Writer struct {
	store     *Store
	algorithm Algorithm
	buffer    *bufio.Writer
	sink      sink
	preview   *Preview
}

type sink struct {
	file        *durable.File
	hash        hash.Hash
	size, limit int64
	quota       Quota
}

// quotaSlack lets a small blob arrive whole under a smaller quota, since it may turn out to be counted already.
const quotaSlack = 16 << 20

func (s *sink) Write(p []byte) (int, error) {
	s.size += int64(len(p))
	if s.size > s.limit {
		return 0, tooLarge(s.limit)
	}
	if s.quota != (Quota{}) && s.size-quotaSlack > s.quota.Limit.Bytes {
		return 0, overQuota(s.quota, s.size)
	}
	s.hash.Write(p)
	return s.file.Write(p)
}

func tooLarge(limit int64) error {
	return fmt.Errorf("%w of %s; its operator can raise limits.max_blob", ErrTooLarge, units.Size{Bytes: limit})
}

// NewWriter starts a blob. The caller defers Discard.
func (s *Store) NewWriter(ctx context.Context, algorithm Algorithm) (*Writer, error) {
	file, err := durable.Create(s.staging(), 0o600)
	if err != nil {
		return nil, err
	}
	w := &Writer{store: s, algorithm: algorithm, buffer: buffers.Get().(*bufio.Writer)}
	w.sink = sink{file: file, hash: algorithm.hasher(), limit: s.options.MaxBlob, quota: actorOf(ctx).tightestQuota()}
	w.buffer.Reset(&w.sink)
	return w, nil
}

// BypassCache says that nobody will read the blob soon.
func (w *Writer) BypassCache() { w.sink.file.BypassCache() }

// Write implements io.Writer.
func (w *Writer) Write(p []byte) (int, error) { return w.buffer.Write(p) }

// ReadFrom implements io.ReaderFrom, which saves io.Copy a copy.
func (w *Writer) ReadFrom(r io.Reader) (int64, error) { return w.buffer.ReadFrom(r) }

// Size returns the number of bytes written so far.
func (w *Writer) Size() int64 { return w.sink.size + int64(w.buffer.Buffered()) }

// Discard drops the content, unless it was committed.
func (w *Writer) Discard() {
	w.sink.file.Discard()
	if w.buffer != nil {
		w.buffer.Reset(nil)
		buffers.Put(w.buffer)
		w.buffer = nil
		if w.preview != nil {
			close(w.preview.settled)
		}
	}
}

// Commit stores the content, replacing an earlier copy, which repairs a damaged
// one. Unless want is zero, other content gives ErrMismatch. GC takes the blob
// after the grace period if no entry points at it by then.
func (w *Writer) Commit(ctx context.Context, want Digest) (Blob, error) {
	if err := w.buffer.Flush(); err != nil {
		return Blob{}, err
	}
	blob := Blob{w.algorithm.digestOf(w.sink.hash), w.sink.size}
	if !want.IsZero() && blob.Digest != want {
		return Blob{}, fmt.Errorf("%w: expected %s, got %s; send it again", ErrMismatch, want, blob.Digest)
	}
	if err := w.store.Admit(0); err != nil {
		return Blob{}, err
	}
	err := w.store.place(ctx, blob, w.sink.file, fromUpload)
	if blob.Size > 0 {
		w.store.noteLoose(ctx, blob.Digest, true)
	}
	if w.preview != nil {
		w.preview.stored = err == nil && blob == w.preview.Blob
	}
	return blob, err
}

// place claims the row before it moves the file. The claim waits for a GC that
// is removing the same blob, and lets a later GC find the file after a crash.
func (s *Store) place(ctx context.Context, blob Blob, file *durable.File, source fileSource) error {
	key := blob.Digest.String()

	err := s.index.write(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `INSERT INTO blobs VALUES ($1, $2, 0, $3)
			ON CONFLICT (digest) DO UPDATE SET touched = excluded.touched`,
			key, blob.Size, time.Now().Add(arrivalTime).UnixMicro())
		if err != nil {
			return err
		}
		return notePlainFile(ctx, tx, blob, source)
	})
	if err != nil {
		return err
	}

	if err := s.files.put(ctx, blob.Digest, file); err != nil {
		return err
	}

	return s.index.write(ctx, func(tx *sql.Tx) error {
		result, err := tx.ExecContext(ctx,
			`UPDATE blobs SET present = 1, touched = $2 WHERE digest = $1`, key, time.Now().UnixMicro())
		if err != nil {
			return err
		}
		if changed, _ := result.RowsAffected(); changed == 0 {
			return store.Errorf(store.ErrBusy, "%s was collected as it arrived; upload it again", blob.Digest)
		}

		// Once more, since the cache may have been trimmed while the file was on its way.
		return notePlainFile(ctx, tx, blob, source)
	})
}

// Join returns a Writer that holds the stored pieces of an upload, followed by
// what was written to last, which may be nil. The caller defers Discard.
func (s *Store) Join(ctx context.Context, algorithm Algorithm, pieces []Blob, last *Writer) (*Writer, error) {
	w, err := s.NewWriter(ctx, algorithm)
	if err != nil {
		return nil, err
	}
	add := func(file io.ReadCloser, err error) error {
		if err == nil {
			defer file.Close()
			_, err = w.ReadFrom(file)
		}
		return err
	}
	for i := 0; i < len(pieces) && err == nil; i++ {
		content, openErr := s.Open(ctx, pieces[i])
		err = add(content.File, openErr)
	}
	if err == nil && last != nil {
		if err = last.buffer.Flush(); err == nil {
			err = add(os.Open(last.sink.file.Name()))
		}
	}
	if err != nil {
		w.Discard()
		return nil, err
	}
	return w, nil
}

// Write stores what fill writes, unless that fails. The rules of Writer.Commit apply.
func (s *Store) Write(ctx context.Context, algorithm Algorithm, want Digest, fill func(*Writer) error) (Blob, error) {
	w, err := s.NewWriter(ctx, algorithm)
	if err != nil {
		return Blob{}, err
	}
	defer w.Discard()

	if err := fill(w); err != nil {
		return Blob{}, err
	}
	return w.Commit(ctx, want)
}

// Put is Write for what r gives.
func (s *Store) Put(ctx context.Context, algorithm Algorithm, want Digest, r io.Reader) (Blob, error) {
	return s.Write(ctx, algorithm, want, func(w *Writer) error {
		_, err := w.ReadFrom(r)
		return err
	})
}

// PutBytes stores a small blob.
func (s *Store) PutBytes(ctx context.Context, algorithm Algorithm, data []byte) (Blob, error) {
	return s.Put(ctx, algorithm, Digest{}, bytes.NewReader(data))
}

// PutFile stores a file that will not change again, by a hard link if it can.
func (s *Store) PutFile(ctx context.Context, want Digest, path string) (Blob, error) {
	source, err := os.Open(path)
	if err != nil {
		return Blob{}, err
	}
	defer source.Close()
	link := filepath.Join(s.staging(), want.hex)
	if unix.Linkat(unix.AT_FDCWD, path, unix.AT_FDCWD, link, unix.AT_SYMLINK_FOLLOW) != nil {
		return s.Put(ctx, want.algorithm, want, source)
	}
	// A rename onto another name of the same file leaves both names.
	defer os.Remove(link)
	linked, err := os.Open(link)
	if err != nil {
		return Blob{}, err
	}
	file := durable.Append(linked, 0)
	defer file.Discard()
	blob, err := measure(want.algorithm, source)
	if err != nil {
		return Blob{}, err
	}
	if blob.Digest != want {
		return Blob{}, fmt.Errorf("%s: %w", path, ErrMismatch)
	}
	return blob, s.place(ctx, blob, file, fromUpload)
}

func measure(algorithm Algorithm, r io.Reader) (Blob, error) {
	h := algorithm.hasher()
	size, err := io.CopyBuffer(h, struct{ io.Reader }{r}, make([]byte, 512<<10))
	return Blob{algorithm.digestOf(h), size}, err
}
