package tgz

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func skip(string, bool, io.Reader) error { return nil }

func TestEveryCutIsDamageAndAFailingSourceIsNot(t *testing.T) {
	whole := rig.Tarball("a/b", strings.Repeat("text", 500))
	rig.Check(t, Walk(bytes.NewReader(whole), skip))
	for size := range len(whole) {
		if err := Walk(bytes.NewReader(whole[:size]), skip); !errors.Is(err, store.ErrInvalid) {
			t.Fatalf("cut at %d: %v", size, err)
		}
		err := Walk(io.MultiReader(bytes.NewReader(whole[:size]), iotest.ErrReader(io.ErrClosedPipe)), skip)
		if !errors.Is(err, io.ErrClosedPipe) || errors.Is(err, store.ErrInvalid) {
			t.Fatalf("failure at %d: %v", size, err)
		}
	}
}

func TestABombIsRefusedBeforeItsEnd(t *testing.T) {
	zip := func(data []byte) []byte {
		var out bytes.Buffer
		w := gzip.NewWriter(&out)
		_, _ = w.Write(data)
		rig.Check(t, w.Close())
		return out.Bytes()
	}
	var header bytes.Buffer
	rig.Check(t, tar.NewWriter(&header).WriteHeader(&tar.Header{Name: "zeros", Size: 4 << 30}))
	bomb := bytes.NewReader(append(zip(header.Bytes()), bytes.Repeat(zip(make([]byte, 4<<20)), 1<<10)...))
	if err := Walk(bomb, skip); err == nil || !strings.Contains(err.Error(), "expands past the limit") || int64(bomb.Len()) < bomb.Size()/2 {
		t.Errorf("got %v with %d bytes left", err, bomb.Len())
	}
}
