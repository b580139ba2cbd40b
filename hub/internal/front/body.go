package front

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/internal/textfile"
)

// body gives up on a client that stops sending, and leaves a slow one alone.
// Its errors are refusals, so a handler can pass them on like any other.
type body struct {
	inner   io.ReadCloser
	control *http.ResponseController
	stall   time.Duration
	size    int64
	// After the end net/http watches the connection itself, and a deadline would cancel the request.
	ended   bool
	failure *Error
	// waiting is when the present Read began, in Unix nanoseconds, or 0.
	waiting atomic.Int64
}

func (b *body) Read(p []byte) (int, error) {
	if b.failure != nil {
		return 0, b.failure
	}
	if b.ended {
		return 0, io.EOF
	}
	now := time.Now()
	_ = b.control.SetReadDeadline(now.Add(b.stall))
	b.waiting.Store(now.UnixNano())
	n, err := b.inner.Read(p)
	b.waiting.Store(0)
	b.size += int64(n)
	switch {
	case err == nil:
		return n, nil
	case errors.Is(err, io.EOF):
		b.ended = true
		return n, io.EOF
	case errors.Is(err, os.ErrDeadlineExceeded):
		b.failure = Errorf(http.StatusRequestTimeout, "the upload made no progress after %d bytes; send it again", b.size)
	default:
		b.failure = Errorf(http.StatusBadRequest, "the upload broke off after %d bytes; send it again", b.size)
	}
	return n, b.failure
}

func (b *body) Close() error { return nil }

// BodyBroke reports whether the connection failed before the end of the body.
func (r *Request) BodyBroke() bool { return r.body.failure != nil }

// InterruptIfIdle breaks off a body that has sent nothing for a while. Another
// goroutine may call it while the handler runs.
func (r *Request) InterruptIfIdle(idle time.Duration) {
	if since := r.body.waiting.Load(); since != 0 && time.Since(time.Unix(0, since)) > idle {
		_ = r.body.control.SetReadDeadline(time.Now())
	}
}

// ReadBody returns a whole body of at most limit bytes, or 413.
func (r *Request) ReadBody(limit int64) ([]byte, error) {
	if r.ContentLength <= limit {
		data, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
		if err != nil || int64(len(data)) <= limit {
			return data, err
		}
	}
	return nil, Errorf(http.StatusRequestEntityTooLarge, "the document is over the limit of %s; check that it is the right one", units.Size{Bytes: limit})
}

// ParseJSON decodes a body, also one that an editor has saved, or gives 400.
func ParseJSON[T any](data []byte) (T, error) {
	var value T
	text, err := textfile.Decode(data)
	if err == nil {
		err = json.Unmarshal(text, &value)
	}
	if err != nil {
		return value, Errorf(http.StatusBadRequest, "the body is not the JSON expected here; correct it: %.200v", err)
	}
	return value, nil
}
