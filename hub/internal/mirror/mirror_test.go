package mirror_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

// fixture is a mirror of an upstream that serves one text, or refuses while that is empty.
type fixture struct {
	*mirror.Mirror
	text     atomic.Pointer[string]
	requests atomic.Int32
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{}
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.requests.Add(1)
		text := *f.text.Load()
		if text == "" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		w.Header().Set("ETag", `"`+text+`"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(text))
	}))
	t.Cleanup(upstream.Close)

	data, err := storage.Open(t.Context(), storage.Options{Dir: t.TempDir(), MaxBlob: 1 << 20})
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, data.Close()) })

	f.Mirror, err = mirror.New(&mirror.Config{URL: upstream.URL}, "npm", mirror.Host{
		Store: data, Log: slog.New(slog.DiscardHandler), Stall: time.Minute,
		Resolve: func(path string) string { return path },
	})
	rig.Check(t, err)
	return f
}

var errBad = errors.New("the content is bad")

// get has the upstream serve text, and returns what the mirror then gives.
func (f *fixture) get(t *testing.T, text string, refresh bool) (string, error) {
	f.text.Store(&text)
	keep := func(ctx context.Context, body io.Reader) (mirror.Copy, error) {
		content, err := io.ReadAll(body)
		if err != nil || string(content) == "bad" {
			return mirror.Copy{}, errors.Join(err, errBad)
		}
		blob, err := f.Store.PutBytes(ctx, storage.BLAKE3, content)
		return mirror.Copy{Blobs: []storage.Blob{blob}}, err
	}

	item := mirror.Item{Repo: "tool", Name: "versions", Path: "/tool", Changes: true, Now: refresh, Keep: keep}
	stored, err := f.Get(t.Context(), item)
	if err != nil {
		return "", err
	}
	content, err := f.Store.ReadAll(t.Context(), stored.Blobs[0])
	return string(content), err
}

func TestACopyServesUntilABetterOneArrives(t *testing.T) {
	f := newFixture(t)

	for _, step := range []struct {
		upstream string
		refresh  bool
		want     string
		requests int32
	}{
		{upstream: "one", want: "one", requests: 1},
		{upstream: "two", want: "one", requests: 0},
		{upstream: "one", refresh: true, want: "one", requests: 1},
		{upstream: "", refresh: true, want: "one", requests: 1},
		{upstream: "bad", refresh: true, want: "one", requests: 1},
		{upstream: "two", refresh: true, want: "two", requests: 1},
	} {
		got, err := f.get(t, step.upstream, step.refresh)
		if requests := f.requests.Swap(0); err != nil || got != step.want || requests != step.requests {
			t.Fatalf("%+v gave %q and %v, after %d requests", step, got, err, requests)
		}
	}
}

func TestContentThatFailsItsCheckIsNotKept(t *testing.T) {
	f := newFixture(t)
	if _, err := f.get(t, "bad", false); err == nil || !strings.Contains(err.Error(), errBad.Error()) {
		t.Fatal(err)
	}
	rig.Equal(t, f.Hides(t.Context(), "tool"), false)

	_, err := f.get(t, "good", false)
	rig.Check(t, err)
	rig.Equal(t, f.Hides(t.Context(), "tool"), true)
}
