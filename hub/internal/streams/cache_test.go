package streams

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/internal/dev/rig"
)

func openCache(t *testing.T, dir string, limit int64) *Cache {
	c, err := Open(dir, limit)
	rig.Check(t, err)
	t.Cleanup(c.Close)
	return c
}

func get(t *testing.T, c *Cache, key string, build func(context.Context, io.Writer) error) *Reader {
	reader, err := c.Get(KeyOf(key), build)
	rig.Check(t, err)
	t.Cleanup(func() { _ = reader.Close() })
	return reader
}

func serve(ctx context.Context, reader *Reader, header http.Header) (*httptest.ResponseRecorder, error) {
	request, recorder := httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil), httptest.NewRecorder()
	request.Header = header
	return recorder, reader.Serve(recorder, &front.Request{Request: request})
}

func TestAGrowingStreamIsSharedAndOutlivesItsFirstClient(t *testing.T) {
	c, more := openCache(t, t.TempDir(), 100), make(chan struct{})
	first := get(t, c, "a", func(_ context.Context, w io.Writer) error {
		_, _ = io.WriteString(w, "01234")
		<-more
		_, err := io.WriteString(w, "56789")
		return err
	})
	part, err := serve(t.Context(), get(t, c, "a", nil), http.Header{"Range": {"bytes=2-"}})
	if err != nil || part.Code != 206 || part.Body.String() != "234" || part.Header().Get("Content-Range") != "bytes 2-4/*" {
		t.Errorf("the part that exists: %v, %v", part, err)
	}
	left, leave := context.WithCancel(t.Context())
	leave()
	if begun, err := serve(left, first, http.Header{}); begun.Body.String() != "01234" || err == nil {
		t.Errorf("a client that left: %v, %v", begun, err)
	}
	close(more)
	whole, err := serve(t.Context(), get(t, c, "a", nil), http.Header{})
	if err != nil || whole.Body.String() != "0123456789" || whole.Header().Get("Etag") != part.Header().Get("Etag") {
		t.Errorf("the whole: %v, %v", whole, err)
	}
}

func TestAFailedStreamIsAnErrorAndIsMadeAgain(t *testing.T) {
	c := openCache(t, t.TempDir(), 100)
	for _, want := range []error{io.ErrClosedPipe, nil} {
		reader := get(t, c, "a", func(_ context.Context, w io.Writer) error {
			_, _ = io.WriteString(w, "some")
			return want
		})
		if _, err := serve(t.Context(), reader, http.Header{}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestAPanicInAMakerIsItsReadersError(t *testing.T) {
	c := openCache(t, t.TempDir(), 100)
	reader := get(t, c, "a", func(context.Context, io.Writer) error { panic("a bug") })

	if _, err := serve(t.Context(), reader, http.Header{}); err == nil || !strings.Contains(err.Error(), "a bug") {
		t.Errorf("got %v", err)
	}
}

func TestTheLeastRecentlyUsedStreamGoes(t *testing.T) {
	dir, made := t.TempDir(), ""
	c := openCache(t, dir, 25)
	for _, key := range strings.Split("abacab", "") {
		get(t, c, key, func(_ context.Context, w io.Writer) error {
			made += key
			_, err := w.Write(make([]byte, 10))
			return err
		})
		c.makers.Wait()
	}
	if files, _ := os.ReadDir(dir); made != "abcb" || len(files) != 2 {
		t.Errorf("made %q and kept %d files", made, len(files))
	}
	_, err := c.NewDraft()
	rig.Check(t, err)
	openCache(t, dir, 15)
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("a restart with a lower limit kept %v", files)
	}
}

func FuzzResumeOffset(f *testing.F) {
	for _, text := range []string{"bytes=5-", "bytes=-5-", "bytes=1-2", "bytes=99999999999999999999-"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if offset, ranged := resumeOffset(http.Header{"Range": {text}}, ""); offset < 0 || !ranged && offset != 0 {
			t.Errorf("%q gives %d", text, offset)
		}
	})
}
