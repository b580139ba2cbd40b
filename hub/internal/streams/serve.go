package streams

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/transfer/wire"
)

// patience is how long a client is left without an answer before it is told to come back.
const patience = 20 * time.Second

// Reader is one client's view of a stream.
type Reader struct {
	cache  *Cache
	stream *stream
	file   *os.File
}

// Close releases the file.
func (r *Reader) Close() error { return r.file.Close() }

// await waits until the stream is longer than offset or has ended.
func (r *Reader) await(ctx context.Context, offset int64) (size int64, ended bool, err error) {
	for {
		r.cache.mu.Lock()
		s := *r.stream
		r.cache.mu.Unlock()
		if s.ended || s.size > offset {
			return s.size, s.ended, s.err
		}
		select {
		case <-s.changed:
		case <-ctx.Done():
			return 0, false, ctx.Err()
		}
	}
}

// Serve answers a GET or HEAD as docs/reference/protocol.md says for the deltas extension.
func (r *Reader) Serve(w http.ResponseWriter, request *front.Request) error {
	etag := `"` + r.stream.etag + `"`
	start, ranged := resumeOffset(request.Header, etag)
	ctx, cancel := context.WithTimeout(request.Context(), patience)
	defer cancel()
	size, ended, err := r.await(ctx, start)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		w.Header().Set("Retry-After", "1")
		return front.Errorf(http.StatusServiceUnavailable, "the hub is still preparing this stream; ask again")
	}
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", wire.DeltaMediaType)
	w.Header().Set("Etag", etag)
	switch {
	case ended:
		http.ServeContent(w, request.Request, "", time.Time{}, r.file)
		return nil
	case request.Method == http.MethodHead:
		return nil
	case !ranged:
		return r.follow(request.Context(), w)
	}
	w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/*", start, size-1))
	w.Header().Set("Content-Length", strconv.FormatInt(size-start, 10))
	if _, err := r.file.Seek(start, io.SeekStart); err != nil {
		return err
	}
	w.WriteHeader(http.StatusPartialContent)
	_, err = io.CopyN(w, r.file, size-start)
	return err
}

func (r *Reader) follow(ctx context.Context, w http.ResponseWriter) error {
	buffer := make([]byte, 256<<10)
	for sent := int64(0); ; {
		size, _, err := r.await(ctx, sent)
		if err != nil || size == sent {
			return err
		}
		n, err := r.file.Read(buffer[:min(int64(len(buffer)), size-sent)])
		if err == nil {
			_, err = w.Write(buffer[:n])
		}
		if err == nil {
			err = http.NewResponseController(w).Flush()
		}
		if err != nil {
			return err
		}
		sent += int64(n)
	}
}

// resumeOffset reads "Range: bytes=N-". A growing stream ignores other forms, as HTTP allows.
func resumeOffset(header http.Header, etag string) (int64, bool) {
	if condition := header.Get("If-Range"); condition != "" && condition != etag {
		return 0, false
	}
	digits, isBytes := strings.CutPrefix(header.Get("Range"), "bytes=")
	digits, isOpen := strings.CutSuffix(digits, "-")
	offset, err := strconv.ParseUint(digits, 10, 63)
	if !isBytes || !isOpen || err != nil {
		return 0, false
	}
	return int64(offset), true
}
