package hub

import (
	"slices"
	"strconv"
	"sync"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func uploadPath(data []byte) string { return "/uploads/" + store.Sum(data).String() }

// versions returns an object and an update of it.
func versions() (old, updated []byte) {
	old = rig.Noise(1, 3<<20)
	return old, slices.Concat(old[:1<<20], []byte("a security update"), old[1<<20:])
}

func offsetOf(t *testing.T, c hubtest.Client, data []byte) int64 {
	t.Helper()
	offset, err := strconv.ParseInt(c.Do("HEAD", uploadPath(data), nil).Expect(200).Header.Get(wire.OffsetHeader), 10, 64)
	rig.Check(t, err)
	return offset
}

func TestAnUpdateIsPulledAsTheStreamThatWasPushed(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	old, updated := versions()
	stream := hubtest.EncodeDelta(t, updated, old, 0)
	h.Do("PUT", uploadPath(updated), stream).Expect(412, "lacks the base")
	h.Do("PUT", uploadPath(old), hubtest.EncodeDelta(t, old, nil, 0)).Expect(200)
	h.Get(hubtest.DeltaPath(updated, old)).Expect(404)
	h.Do("PUT", uploadPath(updated), stream).Expect(200)
	h.Get(hubtest.ObjectPath(updated)).Expect(200, string(updated))
	h.Get(hubtest.DeltaPath(updated, old)).Expect(200, string(stream))
	if back := h.Get(hubtest.DeltaPath(old, updated)).ExpectDelta(old, updated); len(back.Body) > len(old)/10 {
		t.Errorf("the delta has %d bytes", len(back.Body))
	}
}

func TestAStreamIsMadeOnceAndOutlivesARestart(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	data, _ := versions()
	h.Do("PUT", hubtest.ObjectPath(data), data).Expect(200)
	answers := make([]hubtest.Response, 8)
	var pulls sync.WaitGroup
	for i := range answers {
		pulls.Go(func() { answers[i] = h.Get(hubtest.DeltaPath(data, nil)) })
	}
	pulls.Wait()
	h.Stop()
	h.Start()
	for _, answer := range answers {
		etag := answer.ExpectDelta(data, nil).Header.Get("Etag")
		h.Get(hubtest.DeltaPath(data, nil), "Range: bytes=3000000-", "If-Range: "+etag).Expect(206, answer.Body[3000000:])
	}
	h.Get(hubtest.DeltaPath(data, nil), "Range: bytes=1000-", `If-Range: "another"`).ExpectDelta(data, nil)
}

func TestBadStreamsAreRefused(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	data, other := versions()
	stream := hubtest.EncodeDelta(t, data, nil, 0)
	flipped := slices.Clone(stream)
	flipped[len(flipped)-1]++
	for _, bad := range [][]byte{nil, data, stream[:len(stream)/2], flipped, append(slices.Clone(stream), 0), hubtest.EncodeDelta(t, other, nil, 0)} {
		h.Do("PUT", uploadPath(data), bad).Expect(400, "send the whole object")
	}
	h.Do("PUT", uploadPath(data), hubtest.EncodeDelta(t, data, nil, 100)).Expect(409)
	h.Get(hubtest.ObjectPath(data)).Expect(404)
	if offset := offsetOf(t, h.Client, data); offset != 0 {
		t.Errorf("refused uploads left %d bytes", offset)
	}
}

func TestACutUploadGoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	data, _ := versions()
	var offset int64
	for range 3 {
		cutUpload(t, h, uploadPath(data), hubtest.EncodeDelta(t, data, nil, offset), 800_000)
		next := offsetOf(t, h.Client, data)
		if next < offset+700_000 {
			t.Fatalf("800,000 more bytes moved the offset from %d to %d", offset, next)
		}
		offset = next
		h.Get(hubtest.ObjectPath(data)).Expect(404)
		h.Kill()
		h.Start()
	}
	h.Do("PUT", uploadPath(data), hubtest.EncodeDelta(t, data, nil, offset)).Expect(200)
	h.Get(hubtest.ObjectPath(data)).Expect(200, string(data))
	if offset := offsetOf(t, h.Client, data); offset != 0 {
		t.Errorf("the offset is %d after the upload", offset)
	}
}

func TestAStalledUploadIsCutOffAndKept(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "limits.stall = '3s'")
	data, _ := versions()
	stream := hubtest.EncodeDelta(t, data, nil, 0)
	conn := startUpload(t, h, uploadPath(data), stream, 1<<20)
	status := make([]byte, len("HTTP/1.1 408"))
	if _, err := conn.Read(status); err != nil || string(status) != "HTTP/1.1 408" {
		t.Fatalf("got %q, %v", status, err)
	}
	if offsetOf(t, h.Client, data) == 0 {
		t.Error("the hub kept nothing")
	}
}

func TestAnUploadFromTheStartIsTakenBesideAnother(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "limits.shutdown = '0s'")
	data, _ := versions()
	stream := hubtest.EncodeDelta(t, data, nil, 0)
	startUpload(t, h, uploadPath(data), stream, 1<<20)
	h.Do("PUT", uploadPath(data), stream).Expect(200)
	h.Get(hubtest.ObjectPath(data)).Expect(200, string(data))
	h.Stop()
}
