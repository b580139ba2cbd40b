package front

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"strconv"
	"time"

	"karapace.org/karapace/hub/internal/storage"
)

// Values of Cache-Control. Both are private, so no shared cache passes an answer
// to somebody who may not read it. Revalidate is the default.
const (
	Revalidate = "private, no-cache"
	Immutable  = "private, max-age=31536000, immutable"
)

// smallBody fits net/http's buffer, so it leaves with the headers in one write.
const smallBody = 3 << 10

// response counts what is sent, and keeps sendfile within reach.
type response struct {
	http.ResponseWriter
	status int
	size   int64
}

func (w *response) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *response) WriteHeader(status int) {
	w.status = cmp.Or(w.status, status)
	w.ResponseWriter.WriteHeader(status)
}

func (w *response) Write(p []byte) (int, error) {
	w.status = cmp.Or(w.status, http.StatusOK)
	n, err := w.ResponseWriter.Write(p)
	w.size += int64(n)
	return n, err
}

func (w *response) ReadFrom(r io.Reader) (int64, error) {
	if limited, ok := r.(*io.LimitedReader); ok && limited.N <= smallBody {
		return io.Copy(struct{ io.Writer }{w}, r)
	}
	w.status = cmp.Or(w.status, http.StatusOK)
	n, err := io.Copy(w.ResponseWriter, r)
	w.size += n
	return n, err
}

// WriteJSON answers with a value.
func WriteJSON[T any](w http.ResponseWriter, status int, value T) error {
	data := storage.Encode(value)
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(data)))
	w.WriteHeader(status)
	_, _ = w.Write(data)
	return nil
}

// ETag returns the strong entity tag that ServeBytes gives a document.
func ETag(data []byte) string { return `"` + storage.SHA256.Sum(data).Hex()[:32] + `"` }

// ServeBytes answers with a document, with an ETag, 304 and HEAD. modified may
// be zero, and should be for a document that can change twice in a second.
func ServeBytes(w http.ResponseWriter, r *Request, mediaType string, modified time.Time, data []byte) error {
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Etag", ETag(data))
	http.ServeContent(w, r.Request, "", modified, bytes.NewReader(data))
	return nil
}

// ServeBlob answers with a blob, with an ETag, Last-Modified, 304, Range and HEAD.
func ServeBlob(w http.ResponseWriter, r *Request, s *storage.Store, blob storage.Blob, mediaType string, modified time.Time) error {
	content, err := s.Open(r.Context(), blob)
	if err != nil {
		return err
	}
	defer content.File.Close()
	ServeContent(w, r, blob.Digest, mediaType, modified, content.File)
	return nil
}

// ServeContent is ServeBlob for content that is open already.
func ServeContent(w http.ResponseWriter, r *Request, digest storage.Digest, mediaType string, modified time.Time, content io.ReadSeeker) {
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Etag", `"`+digest.String()+`"`)
	http.ServeContent(w, r.Request, "", modified, content)
}
