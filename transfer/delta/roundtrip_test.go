package delta

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"karapace.org/karapace/internal/dev/rig"
)

func section(data []byte) *io.SectionReader {
	if data == nil {
		return nil
	}
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func noise(r *rand.Rand, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(r.Uint32()), byte(r.Uint32()), byte(r.Uint32()), byte(r.Uint32())}).Read(data)
	return data
}

func tarOf(t testing.TB, files map[string][]byte) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		rig.Check(t, w.WriteHeader(&tar.Header{Name: name, Size: int64(len(files[name])), Mode: 0o644}))
		_, err := w.Write(files[name])
		rig.Check(t, err)
	}
	rig.Check(t, w.Close())
	return out.Bytes()
}

// roundTrip checks that the stream rebuilds target from start, and returns it.
func roundTrip(t testing.TB, target, base []byte, start int, opts Options) []byte {
	t.Helper()
	return roundTripIn(t, KPD1, target, base, start, opts)
}

func roundTripIn(t testing.TB, format Format, target, base []byte, start int, opts Options) []byte {
	t.Helper()
	var stream, got bytes.Buffer
	want := Header{Size: int64(len(target)), Start: int64(start), Format: format}
	rig.Check(t, Encode(t.Context(), &stream, want, section(target), section(base), opts))
	encoded := bytes.Clone(stream.Bytes())
	header, err := ReadHeader(&stream)
	rig.Check(t, err)
	rig.Check(t, Decode(t.Context(), &got, &stream, header, section(base), nil))
	if header != want || stream.Len() != 0 || !bytes.Equal(got.Bytes(), target[start:]) {
		t.Fatalf("rebuilt %d bytes that differ from the %d wanted, with %d left unread", got.Len(), len(target)-start, stream.Len())
	}
	return encoded
}

func edited(r *rand.Rand, data []byte) []byte {
	data = bytes.Clone(data)
	for range r.IntN(12) {
		at := r.IntN(len(data) + 1)
		end := min(len(data), at+r.IntN(3000))
		switch r.IntN(4) {
		case 0:
			data = slices.Insert(data, at, noise(r, r.IntN(300))...)
		case 1:
			data = slices.Delete(data, at, end)
		case 2:
			data = append(data, data[at:end]...)
		case 3:
			for i := at; i < end; i += 1 + r.IntN(40) {
				data[i]++
			}
		}
	}
	return data
}

func TestRandomEditsRoundTrip(t *testing.T) {
	for seed := range uint64(150) {
		r := rand.New(rand.NewPCG(seed, 1))
		before, after := map[string][]byte{}, map[string][]byte{}
		for i := range r.IntN(12) {
			name := fmt.Sprintf("dir%d/%0*d", r.IntN(3), r.IntN(150), i)
			before[name] = bytes.Repeat(noise(r, r.IntN(9000)), 1+r.IntN(3))
			switch r.IntN(5) {
			case 0:
				after[name] = before[name]
			case 1:
				after["moved/"+name] = before[name]
			case 2, 3:
				after[name] = edited(r, before[name])
			}
		}
		base, target := tarOf(t, before), tarOf(t, after)
		switch seed % 5 {
		case 0: // no longer a tar, somewhere
			target = edited(r, target)
		case 1:
			base = edited(r, base)
		case 2:
			base = nil
		}
		roundTrip(t, target, base, r.IntN(2)*r.IntN(len(target)+1), Options{FrameSize: r.IntN(3) * 5000, FitToLink: seed%2 == 0})
	}
	roundTrip(t, []byte{}, []byte{}, 0, Options{})
}

func TestChangesCostLittle(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	content, huge := noise(r, 1<<20), noise(r, 3*baseBudget/2)
	relocated := bytes.Clone(content)
	for i := 0; i < len(relocated); i += 32 {
		relocated[i] += 16
	}
	manyBefore, manyAfter := map[string][]byte{}, map[string][]byte{}
	for i := range 200 {
		same := noise(r, 4096)
		manyBefore[fmt.Sprint("a", i)], manyAfter[fmt.Sprint("b", i)] = same, same
	}
	for name, c := range map[string][2]files{
		"renamed":                  {{"a": content}, {"other/b": content}},
		"many of one size renamed": {manyBefore, manyAfter},
		"addresses moved":          {{"bin": content}, {"bin": relocated}},
		"version in the name":      {{"lib.so.1.2": content}, {"lib.so.1.10": relocated}},
		"shifted past any window":  {{"disk": huge}, {"disk": huge[baseBudget:]}},
	} {
		if size := len(roundTrip(t, tarOf(t, c[1]), tarOf(t, c[0]), 0, Options{})); size > 10_000 {
			t.Errorf("%s: the delta has %d bytes", name, size)
		}
	}
}

func TestDecodingGoesOnFromAnyFrame(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	base := noise(r, 50_000)
	target := edited(r, base)
	encoded := roundTrip(t, target, base, 0, Options{FrameSize: minFrameSize})
	stream := bytes.NewReader(encoded)
	header, err := ReadHeader(stream)
	rig.Check(t, err)
	var out bytes.Buffer
	frames := 0
	rig.Check(t, Decode(t.Context(), &out, stream, header, section(base), func() {
		frames++
		var rest bytes.Buffer
		resumed := Header{Size: header.Size, Start: int64(out.Len())}
		rig.Check(t, Decode(t.Context(), &rest, bytes.NewReader(encoded[len(encoded)-stream.Len():]), resumed, section(base), nil))
		if !bytes.Equal(rest.Bytes(), target[out.Len():]) {
			t.Errorf("resuming after frame %d gives other bytes", frames)
		}
	}))
	if frames < 5 {
		t.Errorf("only %d frames", frames)
	}
}

func TestEffortFollowsTheLink(t *testing.T) {
	for rate, want := range map[int]zstd.EncoderLevel{12e6: zstd.SpeedBetterCompression, 118e6: zstd.SpeedFastest, 900e6: stored} {
		e := newEffort(Options{FitToLink: true}, false, 2)
		e.observe(rate, time.Second)
		if got := e.next(1); got != want {
			t.Errorf("at %d B/s the level is %v, want %v", rate, got, want)
		}
	}
}

func TestReadingOutsideTheBaseIsRefused(t *testing.T) {
	base := noise(rand.New(rand.NewPCG(5, 6)), 5000)
	stream := bytes.NewReader(roundTrip(t, base, base, 0, Options{}))
	header, err := ReadHeader(stream)
	rig.Check(t, err)
	if err := Decode(t.Context(), io.Discard, stream, header, section(base[:4999]), nil); !errors.Is(err, ErrMalformed) {
		t.Fatalf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	r := rand.New(rand.NewPCG(7, 8))
	base := bytes.Repeat(noise(r, 700), 4)
	for range 4 {
		f.Add(roundTrip(f, edited(r, base), base, 0, Options{}))
	}
	f.Add(roundTrip(f, base, nil, 0, Options{}))
	fuzzDecode(f, base)
}

func fuzzDecode(f *testing.F, base []byte) {
	f.Fuzz(func(t *testing.T, data []byte) {
		stream := bytes.NewReader(data)
		var out bytes.Buffer
		header, err := ReadHeader(stream)
		if err == nil {
			err = Decode(t.Context(), &out, stream, header, section(base), nil)
		}
		promised := header.Size - header.Start
		if int64(out.Len()) > promised || err == nil && int64(out.Len()) != promised {
			t.Fatalf("wrote %d bytes of a promised %d, with error %v", out.Len(), promised, err)
		}
		if err != nil && !errors.Is(err, ErrMalformed) && !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("unclassified error: %v", err)
		}
	})
}
