package uploads

import (
	"errors"
	"net/http"
	"testing"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/delta"
)

func statusOf(err error) int {
	if refusal, ok := errors.AsType[*front.Error](err); ok {
		return refusal.Status
	}
	return 0
}

func TestAnUploadGoesOnFromTheAttemptThatGotFurthest(t *testing.T) {
	const content = "the whole object"
	ctx := t.Context()
	data, err := storage.Open(ctx, storage.Options{Dir: rig.TempDir(t), MaxBlob: 100})
	rig.Check(t, err)
	defer data.Close()

	s, u := New(data, nil), upload{holdings.Operator.Pool, store.Sum([]byte(content))}
	written := func(text string) *storage.Writer {
		w, err := data.NewWriter(ctx, storage.BLAKE3)
		rig.Check(t, err)
		t.Cleanup(w.Discard)
		_, err = w.Write([]byte(text))
		rig.Check(t, err)
		return w
	}
	from := func(start int64) ([]storage.Blob, error) {
		return s.admitStream(ctx, u, delta.Header{Target: u.target, Size: int64(len(content)), Start: start})
	}

	for _, reached := range []int{9, 3} {
		rig.Equal(t, statusOf(s.suspend(ctx, u, nil, written(content[:reached]))), http.StatusRequestTimeout)
	}
	_, err = from(3)
	rig.Equal(t, statusOf(err), http.StatusConflict)

	pieces, err := from(9)
	rig.Check(t, err)
	_, err = s.commitObject(ctx, u.target, pieces, written("another end"))
	rig.Equal(t, spoilsUpload(err), true)

	blob, err := s.commitObject(ctx, u.target, pieces, written(content[9:]))
	rig.Check(t, err)
	rig.Check(t, s.finish(ctx, u, holdings.ObjectEntry(u.target, blob)))
	_, err = from(9)
	rig.Equal(t, statusOf(err), http.StatusConflict)
}
